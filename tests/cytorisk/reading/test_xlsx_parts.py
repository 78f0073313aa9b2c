"""Workbooks as programs other than Excel write them."""

import io
import zipfile

import pytest

from cytorisk import InputError
from cytorisk.features.feature_set import own_features
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import UNCALCULATED
from tests.support import table_columns, table_parts


def links(**targets):
    found = (f'<Relationship Id="{kind}" Type="x/{kind}" Target="{target}"/>' for kind, target in targets.items())
    return f"<Relationships>{''.join(found)}</Relationships>"


def workbook(rows, calculation="", rename=str, link=str):
    """The columns are `id` and `a`, and each row is given as the XML inside its two cells."""
    body = "".join(f"<row><c>{first}</c><c>{second}</c></row>" for first, second in rows)
    header = '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>'
    parts = {
        "_rels/.rels": links(officeDocument=link("xl/workbook.xml")),
        "xl/_rels/workbook.xml.rels": links(worksheet=link("sheets/one.xml"), sharedStrings=link("sharedStrings.xml")),
        "xl/workbook.xml": f'<workbook><sheet name="Cases" r:id="worksheet"/><calcPr {calculation}/></workbook>',
        "xl/sharedStrings.xml": "<sst><si><t>id</t></si><si><t>a</t></si></sst>",
        "xl/sheets/one.xml": f"<worksheet><sheetData>{header}{body}</sheetData></worksheet>",
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(rename(name), xml)
    return file


def read(file):
    ((_, cases),), _ = table_parts(file, own_features(["a"]))
    return cases


@pytest.mark.parametrize("side", ["rename", "link"])
@pytest.mark.parametrize("change", [str.upper, str.title, lambda name: name.replace("/", "\\")])
def test_part_names_match_whatever_their_case_or_slashes(side, change):
    cases = read(workbook([("<v>7</v>", "<v>2.5</v>")], **{side: change}))
    assert (cases.ids, cases.X.tolist()) == (["7"], [[2.5]])


def test_two_parts_with_equivalent_names_are_refused():
    file = workbook([("<v>7</v>", "<v>2.5</v>")])
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/sheets/ONE.xml", archive.read("xl/sheets/one.xml"))
    with pytest.raises(InputError, match="damaged"):
        read(file)


ON_LOAD = 'fullCalcOnLoad="1"'
ZERO, TYPED_ZERO, RESULT = "<f>1+1</f><v>0</v>", "<v>0</v>", "<f>1+1.5</f><v>2.5</v>"


@pytest.mark.parametrize("calculation", [ON_LOAD, 'fullCalcOnLoad="true"', 'calcMode="manual" calcOnSave="0"'])
def test_a_formulas_placeholder_is_refused_but_not_a_given_result_or_a_typed_zero(calculation):
    cases = read(workbook([(RESULT, ZERO), (ZERO, RESULT), (TYPED_ZERO, TYPED_ZERO)], calculation))
    ((row, (issue,)),) = cases.errors.items()
    assert (row, issue.code, "never calculated" in issue.message) == (0, "empty_value", True)
    assert (cases.ids, cases.X[1:].tolist()) == (["2.5", None, "0"], [[2.5], [0]])


@pytest.mark.parametrize("calculation", ['calcId="191029"', 'fullCalcOnLoad="0"'])
def test_a_zero_that_a_spreadsheet_calculated_is_read(calculation):
    cases = read(workbook([(ZERO, ZERO)], calculation))
    assert (cases.ids, cases.X.tolist(), cases.errors) == (["0"], [[0]], {})


def test_every_cell_of_an_uncalculated_array_formula_is_marked():
    rows = [('<f t="array" ref="A2:B3">C2:D3</f><v>0</v>', TYPED_ZERO), *[(TYPED_ZERO, TYPED_ZERO)] * 2]
    columns = table_columns(workbook(rows, ON_LOAD), ["a"], ReadOptions())
    assert list(map(list, columns.cells)) == [[UNCALCULATED, UNCALCULATED, "0"]] * 2


def test_a_column_of_uncalculated_formulas_refuses_the_table_with_the_remedy():
    with pytest.raises(InputError, match=r"no value in any of the 2 rows.*never calculated.*recalculate"):
        read(workbook([(RESULT, ZERO)] * 2, ON_LOAD))
