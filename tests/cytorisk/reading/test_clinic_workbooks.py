"""Merged cells, legends and explanatory sheets, which are ordinary in a clinic's workbook."""

import io
import tracemalloc
from itertools import repeat

import numpy as np
import openpyxl
import pytest

from cytorisk import InputError
from cytorisk.features.feature_set import WDBC, own_features
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.workbooks import archive
from tests.servers import Server
from tests.support import (
    INPUTS,
    X,
    as_text,
    as_workbook,
    parse_csv,
    run,
    table_columns,
    table_parts,
    table_rows,
    with_sheet,
)
from tests.training_runs import train

pytestmark = pytest.mark.usefixtures("no_figures")
HEADER = ["id", "diagnosis", "size", "age", "asymmetry"]
ROWS = [[f"c{k}", "M" if k % 3 == 0 else "B", 10.5 + k % 7 + 4 * (k % 3 == 0), 40 + k % 11, k % 2] for k in range(90)]
SIZE = own_features(["size", "age"])


def merged(rows, *areas):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    for area in areas:
        workbook.active.merge_cells(area)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def as_trained(content, *named):
    columns = table_columns(io.BytesIO(content), named or ["*"])
    assert columns.malformed == {}
    return {name: list(cells) for name, cells in zip(columns.names, columns.cells, strict=True)}


def as_scored(content, features=SIZE):
    parts, _ = table_parts(io.BytesIO(content), features)
    assert not any(cases.errors for _, cases in parts)
    return [case_id for _, cases in parts for case_id in cases.ids], np.vstack([cases.X for _, cases in parts]).tolist()


@pytest.mark.parametrize("piece", [archive.PIECE_BYTES, 7])
def test_a_cell_merged_down_a_column_applies_to_each_of_its_rows_but_a_blank_stays_blank(piece, monkeypatch):
    monkeypatch.setattr(archive, "PIECE_BYTES", piece)
    rows = [["patient", "size", "age", "diagnosis"], ["p1", 1, 50, "M"], [None, 2], [], [None, 3], [None, 4, 60, "B"]]
    content = merged(rows, "A2:A5", "C2:C5", "D2:D5")
    assert as_trained(content) == {
        "patient": ["p1", "p1", "p1", ""],
        "size": ["1", "2", "3", "4"],
        "age": ["50", "50", "50", "60"],
        "diagnosis": ["M", "M", "M", "B"],
    }
    assert as_scored(content)[1] == [[1, 50], [2, 50], [3, 50], [4, 60]]


def test_an_xls_files_merged_cells_apply_too():
    columns = as_trained((INPUTS / "merged.xls").read_bytes())
    assert columns["patient"] == ["p1", "p1", "", "p3"]
    assert columns["diagnosis"] == ["M", "M", "M", "B"]


def test_training_counts_the_patients_of_merged_cells(tmp_path):
    rows = [[f"p{k // 3}", "MB"[k // 3 % 2], *row[2:]] for k, row in enumerate(ROWS * 2)]
    areas = [f"A{top}:A{top + 2}" for top in range(2, 182, 3)]
    content = merged([["patient", *HEADER[1:]], *rows], *areas)
    assert train(tmp_path, "--feature=*", cases=content).model["data"]["patients"] == 60


def test_text_that_merged_cells_repeat_counts_towards_the_limit():
    content = merged([["remark", "size", "age"], ["x" * 1000, 1, 2], *[[None, 1, 2]] * 500], "A2:A502")
    assert len(as_scored(content)[0]) == 501
    with pytest.raises(InputError, match="contains more text than the limit"):
        table_parts(io.BytesIO(content), SIZE, ReadOptions(max_unpacked_bytes=200_000))


def test_a_number_merged_across_columns_is_not_copied():
    parts, _ = table_parts(io.BytesIO(merged([["size", "age"], [1], [2, 3]], "A2:B2")), SIZE)
    assert [issue.field for issue in parts[0][1].errors[0]] == ["age"]


@pytest.mark.parametrize(
    ("rows", "areas"),
    [
        ([["id", "Findings", None, "diagnosis"], [None, "size", "age"]], ["A1:A2", "B1:C1", "D1:D2"]),
        ([["id", "size", "age", "diagnosis"], [None, "mm", "years"]], ["A1:A2", "D1:D2"]),
        ([["id", "size", "age", "diagnosis"], []], ["A1:A2", "B1:B2", "C1:C2", "D1:D2"]),
    ],
    ids=["groups", "units", "tall"],
)
def test_rows_that_share_a_merged_heading_are_one_header(rows, areas):
    content = merged([*rows, ["a", 1.5, 50, "M"], ["b", 2.5, 60, "B"]], *areas)
    assert list(as_trained(content)) == ["id", "size", "age", "diagnosis"]
    assert as_scored(content) == (["a", "b"], [[1.5, 50], [2.5, 60]])


def test_a_remark_merged_beside_the_table_spoils_no_row_below_it():
    content = merged([[*HEADER, None, "checked in March"], *ROWS * 2], "G1:G170")
    assert len(as_scored(content)[0]) == 180


@pytest.mark.parametrize(
    "form", [lambda rows: as_workbook(Data=rows), lambda rows: as_text(rows).encode()], ids=["xlsx", "csv"]
)
@pytest.mark.parametrize(
    "legend",
    [
        [[None, None, "Legend"], [None, None, "Asymmetry", 0, "symmetric"], [None, None, None, 1, "asymmetric"], []],
        [["asymmetry", 0, "no"], [None, 1, "yes"], ["size", None, None, None, "in mm"]],
        [["Lesions of 2025", None, None, None, "page 1"]],
    ],
    ids=["beside", "names", "title"],
)
def test_a_legend_above_the_header_is_skipped(form, legend):
    content = form([*(row + [None] * (5 - len(row)) for row in legend), HEADER, *ROWS])
    assert list(as_trained(content)) == HEADER
    assert as_scored(content, own_features(["asymmetry", "size"]))[1] == [[row[4], row[2]] for row in ROWS]
    assert as_scored(content, own_features(["asymmetry"]))[0] == [row[0] for row in ROWS]


def test_a_case_above_the_header_is_not_taken_for_a_legend():
    with pytest.raises(InputError, match="row 1 contains numbers but is above the header"):
        as_scored(as_workbook(Data=[ROWS[0], HEADER, *ROWS[1:]]))


@pytest.mark.parametrize("features", [["*"], ["size", "age"]])
def test_training_scoring_and_the_service_pass_over_a_sheet_of_explanations(tmp_path, features):
    explained = [HEADER, ["case number", "M or B", "diameter in mm", "years", "0 or 1"]]
    content = as_workbook(Explanations=explained, Data=[HEADER, *ROWS])
    trained = train(tmp_path, *(f"--feature={name}" for name in features), cases=content)
    ids = [row[0] for row in ROWS]
    assert [row["id"] for row in parse_csv(run("predict", "-", "--model", trained.path, input=content).stdout)] == ids
    with Server(model=trained.path) as server:
        assert [one["id"] for one in server.http.post("/predict/batch", content=content).json()["results"]] == ids


def test_a_sheet_with_every_required_feature_is_preferred_whatever_else_it_has():
    features = own_features(["size", "age", "asymmetry", "depth"], required=["size", "age", "depth"])
    whole = [[*HEADER, "depth"], ["a", "M", 1, 2, 0, 3]]
    assert as_scored(as_workbook(Part=[HEADER, *ROWS], Whole=whole), features)[0] == ["a"]


@pytest.mark.parametrize("cases", [5, 200], ids=["among the first rows", "later"])
def test_a_far_cell_costs_no_more_than_a_near_one(cases):
    content = with_sheet(repeat(b'<row><c r="XFD1"><v>1</v></c></row>', 5000), table_rows(X[:cases]))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 4,000 cases"):
            table_parts(io.BytesIO(content), WDBC, ReadOptions(max_cases=4000))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 80 * 2**20  # padded rows would take 500 MB
