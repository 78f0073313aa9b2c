"""Quoted cells that span lines, and the stray quotation marks that look like them."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cytorisk import InputError
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables import text
from tests.support import as_text, table_columns


def read(content, block, named=("id", "size")):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", block)
        return table_columns(io.BytesIO(content.encode()), named, ReadOptions())


def could_be_two_rows(cell, separator):
    """Stray quotation marks in a table of four columns give the same text."""
    if separator not in cell or not set(cell) & set("\r\n"):
        return False
    return cell.count(separator) >= 3 or {cell[0], cell[-1]} <= {separator, "\r", "\n"}


@settings(max_examples=300)
@given(
    data=st.data(),
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    block=st.integers(1, 300),
    copies=st.sampled_from([1, 40]),
)
def test_what_the_csv_module_writes_is_read_back_at_any_block_size(data, separator, end, quoting, block, copies):
    # Spaces before an unquoted cell are not content.
    cells = st.text('aé12. ,;\t|"\r\n', max_size=20).map(lambda cell: cell.lstrip(" "))
    cells = cells.filter(lambda cell: not could_be_two_rows(cell, separator))
    remarks = data.draw(st.lists(st.tuples(cells, cells), min_size=1, max_size=6)) * copies
    rows = [[f"c{k}", before, f"{k}.5", after] for k, (before, after) in enumerate(remarks)]
    # Written with both line-end characters, so that every version of Python quotes the cells that hold either.
    lines = (as_text([row], separator, "\r\n", quoting=quoting) for row in [["id", "site", "size", "note"], *rows])
    columns = read("".join(line.removesuffix("\r\n") + end for line in lines), block)
    assert list(map(list, zip(*columns.cells, strict=True))) == rows
    assert columns.row_numbers == list(range(2, len(rows) + 2))


def test_long_remarks_neither_hide_the_separator_nor_join_the_blocks():
    rows = [["id", "size", "note"], *([f"c{k}", "1.5", "seen 3 times\n" * 80] for k in range(700))]
    assert list(map(list, zip(*read(as_text(rows), 2**18, ["*"]).cells, strict=True))) == rows[1:]


@pytest.mark.parametrize("block", [1, 20, 2**18])
@pytest.mark.parametrize("pair", ['a,",1.5\nb,",2.5', 'a,"x,1.5,\nb,y",2.5', 'a,"x,1.5\n7,y,2.5"', 'a,"x,1.5\nb,y,2.5'])
def test_stray_quotation_marks_never_join_two_cases(block, pair):
    with pytest.raises(InputError, match="row 152: a quotation mark is never closed"):
        read("id,site,size\n" + "c,x,0.5\n" * 150 + f"{pair}\nd,x,3.5\n", block)
