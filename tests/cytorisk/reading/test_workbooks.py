import datetime
import gzip
import io
import pickle

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, InlineFont, TextBlock

from cytorisk import InputError
from cytorisk.features.feature_set import WDBC
from cytorisk.reading.options import ReadOptions
from tests.support import INPUTS, NAMES, X, as_text, as_workbook, table_parts, table_rows, with_sheet

XLS = (INPUTS / "old.xls").read_bytes()


def read(content, **options):
    ((_, cases),), notes = table_parts(io.BytesIO(content), WDBC, ReadOptions(**options))
    return cases, notes


def edited(edit):
    workbook, file = (
        openpyxl.load_workbook(
            io.BytesIO(as_workbook(Cases=[["id", *NAMES], *(["a", *row] for row in X[:4].tolist())]))
        ),
        io.BytesIO(),
    )
    edit(workbook.active)
    workbook.save(file)
    return file.getvalue()


def test_formats_change_no_number_and_ids_are_read_as_their_text():
    def edit(sheet):
        for cell, code in zip(
            sheet[2][1:], ["0.0", '0.00" mm"', "[Red]0%", "0.00E+00", "#,##0_);(#,##0)"], strict=False
        ):
            cell.number_format = code
        sheet["A2"] = CellRichText("Zo", TextBlock(InlineFont(b=True), "ë & <b>"))
        sheet["A3"], sheet["A4"], sheet["A5"] = 842302.0, datetime.datetime(2024, 2, 1), "=B2"
        sheet.row_dimensions[3].hidden = True

    cases, _ = read(edited(edit))
    assert (cases.errors, cases.X.tolist()) == ({}, X[:4].tolist())
    assert cases.ids == ["Zoë & <b>", "842302", "2024-02-01 00:00:00", None]


@pytest.mark.parametrize(
    ("value", "code", "cause"),
    [
        (17.5, "d-mmm", "a date"),
        (17.5, "[h]:mm", "a date"),
        (True, "General", "not a number"),
        ("#DIV/0!", "General", "missing (marked '#DIV/0!')"),
    ],
)
def test_a_cell_that_is_no_number_is_refused(value, code, cause):
    def edit(sheet):
        sheet["C3"].value, sheet["C3"].number_format = value, code

    ((row, (issue,)),) = read(edited(edit))[0].errors.items()
    assert (row, issue.field, cause in issue.message) == (1, "texture_mean", True)


def test_a_whole_row_of_formulas_with_no_values_keeps_its_place():
    cases, _ = read(edited(lambda sheet: sheet.append(["=A2"] * 31)))
    assert (len(cases.ids), list(cases.errors)) == (5, [4])
    assert "no stored value" in cases.errors[4][0].message


@pytest.mark.parametrize(
    "xml", [b'<row r="3"><c><v>1</v></c></row>', b'<row><c r="A7"><v>1</v></c><c r="A7"><v>2</v></c></row>']
)
def test_rows_or_cells_stored_out_of_order_or_twice_are_refused(xml):
    with pytest.raises(InputError, match="out of order or twice"):
        read(with_sheet([xml]))


def test_other_sheets_are_named():
    assert read(as_workbook(Notes=[["x"]], Cases=table_rows()))[1] == ["read the sheet 'Cases' and not 'Notes'"]


def test_an_xls_file_has_a_limit_too():
    with pytest.raises(InputError, match="is over 1,000 bytes"):
        read(XLS, max_unpacked_bytes=8000)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(as_text(table_rows()).encode()), "gzip"),
        (pickle.dumps({"X": X}), "pickle"),
        (b"<html><table>", "HTML"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"\x89PNG\r\n", "an image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named(content, name):
    with pytest.raises(InputError, match=name):
        read(content)


@settings(max_examples=150)
@given(place=st.integers(8, len(XLS) - 4), noise=st.binary(min_size=4, max_size=4))
def test_a_damaged_xls_file_is_read_or_refused_with_a_reason(place, noise):
    try:
        found = len(read(XLS[:place] + noise + XLS[place + 4 :])[0].ids)
    except InputError as error:
        found = len(error.errors)
    assert found


def test_an_xls_files_dates_formulas_and_hidden_sheet_are_not_passed_over():
    cases, notes = read((INPUTS / "formula_and_date.xls").read_bytes())
    assert (cases.ids, notes) == (["a1", "a2", "a3", None], ["read the sheet 'Cases' and not 'Old'"])
    assert "a date" in cases.errors[1][0].message
    assert "no stored value" in cases.errors[3][0].message
