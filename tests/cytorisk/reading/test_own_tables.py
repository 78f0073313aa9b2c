"""Tables of a site's own features, which no plausibility rule protects."""

import csv
import io

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cytorisk import InputError
from cytorisk.features.feature_set import own_features
from cytorisk.messages import named_as_flags
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables import text
from tests.support import as_text, as_workbook, table_parts

NAMES = ["Area µm^2", "Hematoxylin: Std.Dev.", "400"]
VALUES = np.array([[1353.93, -0.0467, 3], [12.5, 0.25, 4], [7, 1e-5, 5]])
IDS = ["007", "slide 2", "c"]


def read(content, names=NAMES, **options):
    content = content.encode() if isinstance(content, str) else content
    parts, _ = table_parts(io.BytesIO(content), own_features(names), ReadOptions(**options))
    errors = {rows.row_numbers[row]: issues[0].code for rows, cases in parts for row, issues in cases.errors.items()}
    return [key for _, cases in parts for key in cases.ids], np.vstack([cases.X for _, cases in parts]), errors


@settings(max_examples=200)
@given(
    count=st.integers(1, 3),
    order=st.permutations(range(4)),
    separator=st.sampled_from([",", ";", "\t", "|", "xlsx"]),
    mark=st.sampled_from(".,"),
    title=st.sampled_from([[], [["Export, ward 3"], []]]),
    spell=st.sampled_from([str, str.upper, " {} ".format, lambda name: name.replace("\u00b5", "\u03bc")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_dialect_and_order_gives_the_values(count, order, separator, mark, title, spell, quoting):
    rows = [["id", *map(spell, NAMES)]]
    rows += [
        [key, *(repr(value).replace(".", mark) for value in row)] for key, row in zip(IDS, VALUES.tolist(), strict=True)
    ]
    rows = title + [[row[k] for k in order if k <= count] for row in rows]
    content = as_workbook(Cases=rows) if separator == "xlsx" else as_text(rows, separator, quoting=quoting)
    ids, X, errors = read(content, NAMES[:count])
    assert (ids, X.tolist(), errors) == (IDS, VALUES[:, :count].tolist(), {})


def test_a_lone_column_with_decimal_commas_is_not_split():
    assert read("a\n1,5\n2,75\n", ["a"])[1].tolist() == [[1.5], [2.75]]


def test_what_could_be_thousands_or_decimals_is_refused():
    assert read("a;b\n1,234;5\n2,750;6\n", ["a", "b"])[2] == {2: "ambiguous_number", 3: "ambiguous_number"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_text(VALUES), "has no header"),
        (
            as_text([["Area px^2", *NAMES[1:]], *VALUES]),
            "Area µm.2: missing; the nearest spelling given is 'Area px.2'",
        ),
        (as_text([[*NAMES, "AREA µm^2"], *([*row, 1] for row in VALUES)]), "named twice"),
    ],
    ids=["no header", "another unit", "doubled"],
)
def test_names_are_never_guessed(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("content", ["a,b\n48,2.5,1.5\n31,3.5,2.5\n", "id,a,b\n1,5,3,2\n2,4,8,4\n3,1,1,2\n"])
def test_a_header_one_short_is_refused_where_the_last_column_could_be_the_unnamed_one(content):
    with pytest.raises(InputError, match="either the first or the last column"):
        read(content, ["a", "b"])


def test_rs_row_names_are_skipped_where_nothing_else_fits():
    assert read('"id" "a"\n"3" "x" 2.5\n"7" "y" 1.5\n', ["a"])[1].tolist() == [[2.5], [1.5]]


@pytest.mark.parametrize("content", ["id;a;other\nx;1.100;0,8\ny;1.200;0,9\n", "id;a\nx;1.100\ny;1.200\nz;950\n"])
def test_what_could_be_a_thousands_point_is_refused(content):
    assert read(content, ["a"])[2] == {2: "ambiguous_number", 3: "ambiguous_number"}


@pytest.mark.parametrize(
    "content",
    ["id\ta\nx\t1.125\ny\t12.250\n", as_workbook(Cases=[["a", "note"], [1.125, "0,8"], [12.25, "0,9"]])],
    ids=["text", "xlsx"],
)
def test_three_decimals_alone_are_decimals(content):
    assert read(content, ["a"])[1].tolist() == [[1.125], [12.25]]


@pytest.mark.parametrize("second", ["id,perimeter,round", "id,area px,roundness", "case,area,depth,round"])
def test_a_second_header_with_other_names_refuses_the_table(second):
    with pytest.raises(InputError, match="row 3 is a second header"):
        read(f"id,area,round\na,1100,1.2\n{second}\nb,700,1\n", ["area", "round"])


@pytest.mark.parametrize(
    ("header", "starts", "refused"),
    [
        ("id", ["a", "SD", "b", "Max", "c"], []),
        ("id", ["a", "Subtotal", "b", "Min", "Max"], [3, 5, 6]),
        ("quality", ["average", "good", "average", "poor"], []),
        ("quality", ["good", "poor", "Average:"], [4]),
    ],
)
def test_a_summary_row_is_told_from_initials_and_grades(header, starts, refused):
    assert list(read(as_text([[header, "a"], *([start, 1.5] for start in starts)]), ["a"])[2]) == refused


@named_as_flags()
def test_the_id_column_can_be_named():
    assert read("id,slide,a\n1,x,2.5\n", ["a"], id_column="Slide")[0] == ["x"]
    with pytest.raises(InputError, match="--id 'case': no column has that name"):
        read("id,slide,a\n1,x,2.5\n", ["a"], id_column="case")


CELLS = st.sampled_from(
    [
        "1_0",
        "true",
        "null",
        "[1]",
        "NaN",
        "-0",
        "007",
        "9007199254740993",
        "0.1000000000000000055511",
        "nan",
        "inf",
        "1e999",
        "0x10",
        "",
        " 2 ",
        "\u0662",
        "1,5",
        "1d3",
        "+.5",
        "5.",
        "2#",
        '"3"',
        '"4"5',
        "\xa07",
    ]
)


@settings(max_examples=200)
@given(
    cell=CELLS,
    key=st.sampled_from(["k", " k ", "", "#k", '"two\nlines"', "Total"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_row_is_read_alike_at_the_top_and_deep_in_a_table(cell, key, end):
    """The first rows are read one by one, and later blocks by NumPy where it can."""
    assume("\n" not in key or cell != '"4"5')  # together they refuse the whole table
    odd = f"{key};{cell};1.5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", 64)
        ids, X, errors = read(end.join(["id;a;b", odd, *["c;0.25;2.5"] * 150, odd, *["c;0.25;2.5"] * 20]), ["a", "b"])
    assert (len(ids), ids[0], errors.get(2), errors.keys() <= {2, 153}) == (172, ids[151], errors.get(153), True)
    np.testing.assert_array_equal(X[0], X[151])
    assert (np.delete(X, [0, 151], axis=0) == [0.25, 2.5]).all()


def test_a_typeset_minus_and_marked_thousands_are_read():
    assert read("a;b\n\N{MINUS SIGN}0.5;-1,234.5\n2.5;1 234\n", ["a", "b"])[1].tolist() == [
        [-0.5, -1234.5],
        [2.5, 1234],
    ]
