import io

import pytest

from cytorisk.reading.options import ReadOptions
from cytorisk.reading.workbooks.choosing import AmbiguousSheetError
from tests.support import as_text, as_workbook, parse_csv, run, table_columns, table_rows, write_own_model

CASES = [["id", "diagnosis", "size", "rough"], ["a", "benign", 0.25, 0.08], ["b", "malignant", 0.35, 0.09]]
CODEBOOK = [["column", "meaning", "decimals"], ["size", "width", 2], ["rough", "edge", 4]]
BOOK = as_workbook(Notes=[["see the report"]], Codebook=CODEBOOK, Cases=CASES)
MONTHS = as_workbook(March=table_rows(id="abcdef"), April=table_rows(id="uvwxyz"))


@pytest.mark.parametrize("named", [["size", "rough"], ["size"], ["s*"], ["s*", "r?ugh"], ["*"]])
def test_the_sheet_that_has_the_columns_is_read_and_not_its_codebook(named):
    assert table_columns(io.BytesIO(BOOK), named, ReadOptions()).names == CASES[0]


@pytest.mark.parametrize("names", [["size", "rough"], ["rough"]])
def test_predict_passes_over_a_codebook(tmp_path, names):
    write_own_model(tmp_path / "model.json", names)
    result = run("predict", "-", "--model", tmp_path / "model.json", input=BOOK)
    assert (result.exit_code, [row["id"] for row in parse_csv(result.stdout)]) == (0, ["a", "b"])


@pytest.mark.parametrize("named", [["size"], ["*"]])
def test_sheets_that_tie_are_listed_in_the_error(named):
    with pytest.raises(AmbiguousSheetError) as caught:
        table_columns(io.BytesIO(as_workbook(A=CASES, Codebook=CODEBOOK, B=CASES)), named, ReadOptions())
    assert caught.value.titles == ["A", "B"]


@pytest.mark.parametrize("name", ["April", "april"])
def test_the_suggested_option_reads_that_sheet(name):
    refused = run("predict", "-", input=MONTHS)
    assert (refused.exit_code, "with --sheet" in refused.stderr, "its own file" in refused.stderr) == (2, True, True)
    result = run("predict", "-", "--sheet", name, input=MONTHS)
    assert [row["id"] for row in parse_csv(result.stdout)] == list("uvwxyz")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MONTHS, "no sheet of that name; name one of 'March', 'April'"),
        (as_text(table_rows()), "not an .xlsx or .xls workbook"),
        ('{"cases": []}', "not an .xlsx or .xls workbook"),
    ],
    ids=["unknown", "csv", "json"],
)
def test_a_sheet_that_is_not_there_is_refused(content, message):
    result = run("predict", "-", "--sheet", "May", input=content)
    assert (result.exit_code, message in result.stderr) == (2, True)
