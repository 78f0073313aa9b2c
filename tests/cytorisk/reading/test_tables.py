import csv
import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cytorisk import InputError
from cytorisk.features.feature_set import WDBC
from cytorisk.reading.options import ReadOptions
from tests.support import LETTERS, NAMES, X, as_text, as_workbook, table_parts, table_rows

CASES = X[17:23]
IDS = ["007", "b 2", "Zoë", "4;5", "e,f", 'say "g"']
ROWS = table_rows(CASES, id=IDS)
CLEAN = as_text(ROWS)
SPELLINGS = [
    "{measurement}_{statistic}".format,
    lambda measurement, statistic: f"{statistic} {measurement}".replace("_", " ").title(),
    lambda measurement, statistic: f"x.{measurement}.{statistic}".upper(),
    lambda measurement, statistic: f"{measurement}{['mean', 'se', 'worst'].index(statistic) + 1}",
]


def read(content, **options):
    ((_, cases),), notes = table_parts(
        io.BytesIO(content.encode() if isinstance(content, str) else content), WDBC, ReadOptions(**options)
    )
    return cases, notes


def changed(row, column, value):
    rows = [list(cells) for cells in ROWS]
    rows[row][ROWS[0].index(column)] = value
    return rows


@st.composite
def tables(draw):
    spell = draw(st.sampled_from(SPELLINGS))
    number = draw(st.sampled_from([repr, "{:.18e}".format, " {} ".format]))
    mark = draw(st.sampled_from(".,"))
    columns = [["ID", *IDS], ["", *range(6)], ["diagnosis", *LETTERS[17:23]]][: draw(st.integers(1, 3))]
    for name, values in zip(NAMES, CASES.T.tolist(), strict=True):
        measurement, statistic = name.rsplit("_", 1)
        cells = [number(value).replace(".", mark) for value in values]
        columns.append([spell(measurement=measurement, statistic=statistic), *cells])
    trailing = [""] * draw(st.integers(0, 2))
    rows = [[*row, *trailing] for row in zip(*draw(st.permutations(columns)), strict=True)]
    rows.insert(draw(st.integers(0, 7)), draw(st.sampled_from([[], [""] * 31])))
    rows = draw(st.sampled_from([[], [["Export of 2024, ward 3"]], [["Mean radius"], []]])) + rows
    if draw(st.integers(0, 5)) == 0:
        return as_workbook(Notes=[["nothing here"]], Cases=rows)
    delimiter, end = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = csv.QUOTE_ALL if delimiter == " " else draw(st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
    text = draw(st.sampled_from(["", f"sep={delimiter}{end}"])) + as_text(rows, delimiter, end, quoting=quoting)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]))
    return (text if draw(st.booleans()) else text.removesuffix(end)).encode(encoding)


@settings(max_examples=300)
@given(tables())
def test_any_dialect_encoding_spelling_and_order_gives_the_clean_values(content):
    cases, _ = read(content)
    assert (cases.errors, cases.ids, cases.X.tolist()) == ({}, IDS, CASES.tolist())


@settings(max_examples=400)
@given(
    start=st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", CLEAN.encode(), as_workbook(Cases=ROWS)]),
    noise=st.binary(max_size=200) | st.text(',;"\r\n\t 0.e-', max_size=200).map(str.encode),
    place=st.integers(0, 5000),
)
def test_arbitrary_bytes_are_read_or_refused_with_a_reason(start, noise, place):
    try:
        cases, _ = read(start[:place] + noise + start[place:])
    except InputError as error:
        reasons = [issue.message for issue in error.errors]
        assert reasons
    else:
        assert {int(row) for row in np.isnan(cases.X).nonzero()[0]} <= cases.errors.keys()


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        (table_rows(CASES)[1:], [None] * 6),
        (table_rows(CASES, id="123456", diagnosis=LETTERS[17:23])[1:], list("123456")),
        (table_rows(CASES, id="123456")[1:], list("123456")),
        (table_rows(CASES, label="010011")[1:], [None] * 6),
        ([[6, 30, "malignant", "benign"], *([*row, 0] for row in CASES)], [None] * 6),
        ([NAMES, *table_rows(CASES, number="123456")[1:]], [None] * 6),
        ([[*ROWS[0], ""], *ROWS[1:]], IDS),
    ],
    ids=["bare", "uci", "id first", "label first", "scikit-learn", "R row numbers", "kaggle"],
)
def test_public_layouts(rows, ids):
    cases, _ = read(as_text(rows))
    assert (cases.errors, cases.ids, cases.X.tolist()) == ({}, ids, CASES.tolist())


def test_a_workbooks_numbers_and_whole_ids_are_read():
    cases, _ = read(as_workbook(Cases=[["id", *NAMES], *([842302.0, *row] for row in CASES.tolist())]))
    assert (cases.ids[0], cases.X.tolist()) == ("842302", CASES.tolist())


def test_notes_say_what_was_skipped_ignored_and_assumed():
    rows = [["Ward 3"], *table_rows(CASES, id=IDS, surgeon=IDS)]
    encoding, title, ignored = read(as_text(rows).encode("cp1252"))[1]
    assert "Windows-1252" in encoding
    assert (title, ignored) == ("skipped 1 title line above row 2", "ignored: 'surgeon'")


def test_a_code_page_can_be_named():
    assert read(as_text(table_rows(CASES[:1], id=["Юля"])).encode("cp1251"), encoding="cp1251")[0].ids[0] == "Юля"


@pytest.mark.parametrize("text", ["1,260", "1,260.0", "1 260", "1'260.0"])
def test_thousands_marks_in_an_area_are_read(text):
    assert read(as_text(changed(2, "area_mean", text)))[0].X.tolist() == CASES.tolist()


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", "empty_value"),
        *((text, "empty_value") for text in ("?", "NaN", "inf")),
        *((text, "not_a_number") for text in ("1_0", "TRUE", "22 px", "٢٢")),
        ("1e999", "not_finite"),
        ("22,150", "ambiguous_number"),
        ("-22.15", "negative_value"),
    ],
)
def test_a_bad_cell_costs_only_its_row_and_is_placed(text, code):
    rows = changed(2, "texture_mean", text)
    rows[0][2] = "Mean Texture"
    errors = read(as_text([[], *rows]))[0].errors
    assert [(row, issue.code) for row in errors for issue in errors[row]] == [(1, code)]
    assert errors[1][0].message.startswith("row 4, column 'Mean Texture', texture_mean: ")


@pytest.mark.parametrize("cell", ["22,15,", "", '"22"15,'], ids=["extra", "lost", "quote"])
def test_a_shifted_row_is_never_scored(cell):
    errors = read(CLEAN.replace("22.15,", cell))[0].errors
    assert [(row, issue.code) for row in errors for issue in errors[row]] == [(1, "malformed_row")]


@pytest.mark.parametrize("write", [lambda rows: as_workbook(Cases=rows), as_text], ids=["xlsx", "csv"])
def test_a_cell_that_spills_into_an_unnamed_column_refuses_its_row(write):
    rows = [[*row, ""] for row in ROWS]
    rows[3][-2:] = "0.1", rows[3][-2]
    assert {row: issues[0].code for row, issues in read(write(rows))[0].errors.items()} == {2: "malformed_row"}


def test_an_unnamed_column_of_remarks_and_a_remark_of_two_lines_are_ignored():
    cases, notes = read(as_text([[*ROWS[0], ""], *([*row, "seen,\nagain"] for row in ROWS[1:])]))
    assert (cases.errors, notes) == ({}, ["ignored: column 32 (no name)"])


def test_a_repeated_header_and_a_damaged_first_case_keep_their_rows():
    assert list(read(CLEAN + CLEAN)[0].errors) == [6]
    assert list(read("17.2,10.1\n" + as_text(CASES))[0].errors) == [0]


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cases.csv", content)
    return file.getvalue()


REFUSED = {
    "the table is empty": "",
    "a header but no cases": as_text(ROWS[:1]),
    "names 10 of the 30": as_text(row[:11] for row in ROWS),
    "names 0 of the 30": as_text([[f"V{k}" for k in range(31)], *ROWS[1:]]),
    "does not say whether it is the mean": CLEAN.replace("_se", ""),
    "names a column twice": as_text([*row, row[1]] for row in ROWS),
    "no header and 11 columns": "1000025,5,1,1,1,2,1,3,1,1,2\n",
    "WPBC": as_text([119513, "N", 31, *row, 5, 5] for row in CASES),
    "which 30 of its 31 columns": as_text([[13, *CASES[0, 1:], 1]]),
    "column 2 contains text": as_text([k, "M", *row[1:]] for k, row in enumerate(CASES)),
    "above the header": as_text([ROWS[1], ROWS[0], ROWS[2]]),
    "run down a column": as_text(zip(*ROWS, strict=True)),
    "ARFF": "@relation wdbc\n@attribute V1 numeric\n@data\n" + as_text(CASES),
    "never closed": as_text(table_rows(CASES)).replace("22.15", '"22.15'),
    "row 2: a quotation mark": as_text(table_rows(CASES, site="~~abcd")).replace("~", '"'),
    "row 8 is a second header": CLEAN + as_text(row[::-1] for row in ROWS),
    "not a text table": gzip.compress(CLEAN.encode()),
    "not an .xlsx workbook": zipped(CLEAN),
    "more than one sheet": as_workbook(March=ROWS, April=ROWS),
    "4 of 6 rows contain physically impossible values": as_text(table_rows(np.vstack([CASES[:2], CASES[2:, ::-1]]))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_cannot_be_trusted_is_refused_with_the_cause(message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_a_workbook_is_refused_before_it_is_unpacked():
    with pytest.raises(InputError, match="unpacks to 2,000,000 bytes"):
        read(zipped(bytes(2_000_000)), max_unpacked_bytes=1_000_000)


@pytest.mark.parametrize("text", ["NA", " n/a ", "?", ".", ".a", "nan", "Inf", "-inf", "+Infinity", "-1.#IND"])
def test_a_missing_value_mark_is_called_missing(text):
    (issue,) = read(as_text(changed(2, "texture_mean", text)))[0].errors[1]
    assert (issue.code, "the value is missing" in issue.message) == ("empty_value", True)
