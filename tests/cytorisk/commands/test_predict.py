import subprocess
import tracemalloc

import numpy as np
import pytest

from cytorisk.commands.predict import predict
from tests.support import CYTORISK, X, as_text, as_workbook, expected, parse_csv, run, table_rows, write_other_model


def test_a_pipe_is_scored_in_order_with_the_contracts_columns():
    ids = [f"{k:04}" for k in range(3 * 569)]
    table = as_text(table_rows(np.tile(X, (3, 1)), id=ids))
    done = subprocess.run([CYTORISK, "predict", "-"], input=table, capture_output=True, text=True, check=True)
    rows = parse_csv(done.stdout)
    header = "id,malignancy_probability,interval_low,interval_high,classification,borderline,warnings,error,model_id"
    assert ",".join(rows[0]) == header
    assert [row["id"] for row in rows] == ids
    assert [float(row["malignancy_probability"]) for row in rows] == pytest.approx(np.tile(expected(X), 3), abs=1e-12)
    assert done.stderr.endswith("Scoring: 100%\n")


def test_a_refused_row_keeps_its_place_and_the_status_is_1(tmp_path):
    rows = table_rows(X[:3], id="abc")
    rows[2][24], rows[3][22] = "", "70"
    model_id = write_other_model(tmp_path / "other.json")
    result = run("predict", "-", "--model", tmp_path / "other.json", input=as_text(rows))
    first, refused, warned = parse_csv(result.stdout)
    assert result.exit_code == 1
    assert (refused["id"], refused["malignancy_probability"], refused["model_id"]) == ("b", "", model_id)
    assert refused["error"].startswith("row 3, area_worst: the value is empty")
    assert (first["warnings"], first["error"]) == ("", "")
    assert "outside_training_range" in warned["warnings"]


def test_nothing_is_written_when_late_rows_condemn_the_table():
    result = run("predict", "-", input=as_text(table_rows(np.vstack([X, X, -X, -X, -X]))))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "1707 of 2845 rows" in result.stderr


def test_the_status_is_2_when_no_row_could_be_scored():
    assert run("predict", "-", input=as_text(table_rows(X[:1])).replace("17.99", "")).exit_code == 2


def test_ids_stay_text_in_a_spreadsheet():
    result = run("predict", "-", input=as_text(table_rows(X[:5], id=["=1+1", "+1", "-1", "@SUM(A1)", "a=b"])))
    assert [row["id"] for row in parse_csv(result.stdout)] == ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "a=b"]


@pytest.mark.usefixtures("slow")
def test_memory_does_not_grow_with_the_rows(tmp_path, capfd):
    peaks = []
    for copies in (10, 50):
        path = tmp_path / "cases.csv"
        path.write_text(as_text(table_rows(np.tile(X, (copies, 1)))))
        tracemalloc.start()
        predict([str(path)], standalone_mode=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert capfd.readouterr().out.count("\n") == copies * 569 + 1
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("write", [as_text, lambda rows: as_workbook(Cases=rows)], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    ("blanks", "note"),
    [
        ([3], "skipped 1 blank row (row 3)"),
        ([2, 5], "skipped 2 blank rows (rows 2, 5)"),
        (range(3, 15), "skipped 12 blank rows (rows 3, 4, 5, 6, 7, 8, 9, 10, 11, 12 and 2 more)"),
    ],
)
def test_a_note_names_the_blank_rows_but_not_the_trailing_ones(write, blanks, note):
    rows = table_rows()
    for number in blanks:
        rows.insert(number - 1, [""] * 30)
    result = run("predict", "-", input=write([*rows, [], [""] * 30]))
    assert (result.exit_code, len(parse_csv(result.stdout)), result.stderr.count(note)) == (0, 6, 1)


def test_a_blank_row_far_down_is_noted_on_the_command_line_and_over_http(server):
    rows = table_rows(np.tile(X, (6, 1)))
    rows.insert(2999, [])
    reply = server.http.post("/predict/batch?detail=false", content=as_text(rows), headers={"content-type": "text/csv"})
    (note,) = reply.json()["notes"]
    assert "(row 3000)" in note
    assert note in run("predict", "-", input=as_text(rows)).stderr
