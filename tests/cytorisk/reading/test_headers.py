"""Headers of two rows, down a column, or with nothing below them."""

import io

import pytest

from cytorisk import InputError
from cytorisk.features.feature_set import WDBC, own_features
from cytorisk.reading.options import ReadOptions
from tests.support import table_columns, table_parts

TWO_OBJECTS = "Image,Image,Nuclei,Cells\nImageNumber,Metadata_Slide,Area,Area\n1,s,110,603\n2,t,112,505\n"
ONE_OBJECT = "Image,Nuclei,Nuclei\nImageNumber,Area,Form\n1,110,0.5\n2,112,0.25\n"


def columns(content, named):
    return table_columns(io.BytesIO(content.encode()), named, ReadOptions())


def table(content, names, **options):
    return table_parts(io.BytesIO(content.encode()), own_features(names), ReadOptions(**options))[0]


@pytest.mark.parametrize("title", ["", "Plate 3\n"])
@pytest.mark.parametrize("named", [["ImageNumber", "Nuclei*"], ["Nuclei*"], ["Cells_Area"], ["*"]])
def test_cellprofilers_two_rows_are_joined(title, named):
    found = columns(title + TWO_OBJECTS, named)
    assert found.names == ["ImageNumber", "Metadata_Slide", "Nuclei_Area", "Cells_Area"]
    assert list(found.cells[2]) == ["110", "112"]


@pytest.mark.parametrize(
    ("content", "name"), [(TWO_OBJECTS, "Nuclei_Area"), (ONE_OBJECT, "Nuclei_Area"), (ONE_OBJECT, "Area")]
)
def test_a_feature_is_found_under_the_name_that_chose_it(content, name):
    assert name in columns(content, [name]).names
    ((_, cases),) = table(content, [name], id_column="ImageNumber")
    assert (cases.ids, cases.X.tolist()) == (["1", "2"], [[110], [112]])


def test_a_measurement_of_two_objects_is_not_taken_from_either():
    with pytest.raises(InputError, match="named twice"):
        table(TWO_OBJECTS, ["Area"])


@pytest.mark.parametrize("before", [0, 1, 2, 5])
@pytest.mark.parametrize("names", [["size", "rough"], ["size"], ["rough"]])
def test_a_transposed_table_is_named_whichever_column_holds_the_names(before, names):
    lines = ["Feature Name\tSegment_1", "Tool\tv1", "size\t21.5", "rough\t0.52"]
    with pytest.raises(InputError, match=rf"transposed.*\(column {before + 1}\)"):
        table("".join("original\t" * before + f"{line}\n" for line in lines), names)


def test_a_list_of_the_names_above_the_header_is_only_a_title():
    ((_, cases),) = table("size,um\nrough,none\nsize,rough\n21.5,0.5\n", ["size", "rough"])
    assert cases.X.tolist() == [[21.5, 0.5]]


@pytest.mark.parametrize("read", [table, columns, lambda content, _: table_parts(io.BytesIO(content.encode()), WDBC)])
@pytest.mark.parametrize("content", ["", "\n\n", "Image\n", "Image\tName\tClass", "Image,Area\n,\n"])
def test_a_table_with_no_rows_has_no_cases_whatever_its_header_lacks(read, content):
    with pytest.raises(InputError) as caught:
        read(content, ["Area", "Form"])
    assert [issue.code for issue in caught.value.errors] == ["no_cases"]


@pytest.mark.parametrize("read", [table, columns])
@pytest.mark.parametrize("content", ["Export\nImage,Name\n", "Image,Nuclei\nImageNumber,ObjectNumber\n"])
def test_a_title_or_a_row_of_objects_is_no_case(read, content):
    with pytest.raises(InputError, match="a header but no cases"):
        read(content, ["Area", "Form"])
