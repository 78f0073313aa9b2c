import pytest

from tests.support import as_text, as_workbook, one_line, parse_csv, run
from tests.training.data.tables import FILES

HEADER = "Image,Kind,Area,-Depth\n"
FIRST = "007,a,1,-1\n007,a,2,-2\n=b,a,5,5\n007,a,3,-3\n=b,a,5,5\n007,a,10,-4\n=b,a,8,5\n"


def aggregate(tmp_path, *contents, by="Image", feature="*"):
    for number, content in enumerate(contents):
        (tmp_path / f"{number}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return run("aggregate", *sorted(tmp_path.iterdir()), "--by", by, "--feature", feature)


def test_each_case_gets_its_mean_standard_error_and_three_largest(tmp_path):
    result = aggregate(tmp_path, HEADER + FIRST)
    first, second = parse_csv(result.stdout)
    assert list(first) == [
        "id",
        "nuclei",
        "Area_mean",
        "'-Depth_mean",
        "Area_se",
        "'-Depth_se",
        "Area_worst",
        "'-Depth_worst",
    ]
    assert result.exit_code == 0
    assert first.pop("id") == "007"
    assert second.pop("id") == "'=b"
    assert list(map(float, first.values())) == pytest.approx([4, 4, -2.5, (50 / 12) ** 0.5, (5 / 12) ** 0.5, 5, -2])
    assert list(map(float, second.values())) == pytest.approx([3, 6, 5, 1, 0, 6, 5])
    assert "left out 'Kind': not numeric" in one_line(result.stderr)


def test_files_may_differ_in_form_and_order_and_share_a_case(tmp_path):
    whole = aggregate(tmp_path, HEADER + FIRST + "007,a,4.5,0\n").stdout
    parts = aggregate(tmp_path, HEADER + FIRST, as_workbook(Cells=[["-depth", "area", "Image"], [0, 4.5, "007"]]))
    assert parts.stdout == whole
    assert "1 id found in several files: '007'" in parts.stderr


def test_a_case_in_two_places_of_one_file_is_noted(tmp_path):
    assert "'1' are not in consecutive rows" in aggregate(tmp_path, HEADER + "1,a,1,1\n2,a,1,1\n1,a,1,1\n").stderr
    assert "consecutive" not in aggregate(tmp_path, HEADER + "1,a,1,1\n1,a,1,1\n2,a,1,1\n").stderr


def test_blanks_cost_their_nucleus_and_too_few_nuclei_their_case(tmp_path):
    result = aggregate(tmp_path, HEADER + FIRST + "007,a,NaN,1\nc,a,1,1\nc,a,2,\nc,a,3,1\nd,a,NA,1\n")
    assert result.exit_code == 1
    assert result.stdout == aggregate(tmp_path, HEADER + FIRST).stdout
    assert "left out 3 of 12 nuclei for missing values" in result.stderr
    assert "Refused 2 cases with fewer than 3 nuclei: 'c', 'd'" in result.stderr


def test_a_doubled_name_or_a_blank_matters_only_in_a_chosen_column(tmp_path):
    table = "Image,x,x,Area\n" + "a,nan,1,2\na,1,1,2\na,1,1,2\n"
    assert parse_csv(aggregate(tmp_path, table, feature="Area").stdout)[0]["nuclei"] == "3"
    assert "more than one column is named 'x'" in aggregate(tmp_path, table).stderr


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ([HEADER + FIRST + "007,a,12 px,1\n"], {}, "row 9, Area: the text is not a number"),
        ([HEADER + FIRST + ",a,1,1\n"], {}, "row 9: the nucleus belongs to no case"),
        ([HEADER + FIRST + "007,a,1,1,1\n"], {}, "row 9: has 5 cells"),
        ([HEADER + FIRST], {"by": "Slide"}, "--by 'Slide': no column has that name"),
        ([HEADER + FIRST], {"feature": "Aera"}, "the nearest name is 'Area'"),
        ([HEADER + FIRST, "Image,Area\nc,1\n"], {}, "1.csv: the header names 1 of the 2"),
        ([HEADER + "1,a,1,1\n4,a,1,1\n" * 3, HEADER + "1,a,2,2\n" * 3], {}, "the same number may be different cases"),
    ],
)
def test_what_cannot_be_trusted_writes_nothing(tmp_path, contents, options, message):
    result = aggregate(tmp_path, *contents, **options)
    assert result.exit_code == 2
    assert result.stdout == ""
    assert message in result.stderr


def test_an_empty_column_of_cases_is_one_error(tmp_path):
    message = aggregate(tmp_path, HEADER + ",a,1,1\n" * 9).stderr
    assert message.count("no case") == 1
    assert "row 2: the nucleus belongs to no case, as its 'Image' is empty; so are later ones" in message


@pytest.mark.parametrize(
    ("arguments", "status", "cases", "message"),
    [
        ("cp_two_rows.csv --by ImageNumber --feature Nuclei*", 0, ["1", "2", "3"], "Nuclei_AreaShape_Area"),
        ("cp_doubled_by.csv --by Metadata_Slide --feature Area*", 0, ["1", "2", "3"], ""),
        ("slide_a.csv slide_b.csv --by-file --feature Area", 0, ["slide_a", "slide_b"], ""),
        ("qupath_a.csv qupath_none.csv --by Image --feature Area", 1, ["a.svs"], "no nuclei: qupath_none.csv"),
        ("qupath_none.csv qupath_a.csv --by Image --feature Area", 1, ["a.svs"], "no nuclei: qupath_none.csv"),
        ("imagej_roi_labels.csv --by Label --feature Area", 0, ["s1.tif", "s2.tif", "s3.tif"], "ImageJ"),
        ("stata.csv --by Image --feature *", 0, ["a"], "left out 2 of 6 nuclei for missing values"),
        ("cp_inf.csv --by ImageNumber --feature *", 0, ["1"], "left out 1 of 4 nuclei for missing values"),
        ("slide_a.csv --by Area --feature AR", 2, [], "Every row has a different 'Area'"),
        ("slide_a.csv --feature Area", 2, [], "either --by COLUMN or --by-file"),
    ],
)
def test_exports_of_nuclei_are_aggregated(monkeypatch, arguments, status, cases, message):
    monkeypatch.chdir(FILES)
    result = run("aggregate", *arguments.split())
    assert result.exit_code == status
    assert [row["id"] for row in parse_csv(result.stdout)] == cases
    assert message in result.stderr


def test_columns_of_one_name_must_agree_in_every_row():
    rows = [["Slide", "Area", "Slide"], *([1, k, 1] for k in range(1200)), [1, 5, 2]]
    result = run("aggregate", "-", "--by", "Slide", "--feature", "Area", input=as_text(rows))
    assert result.exit_code == 2
    assert "the columns named 'Slide' differ" in result.stderr


def test_ids_that_only_resemble_imagejs_labels_stay_apart():
    rows = [["Image", "Area"], *([f"S:2024-000{k // 3}", k] for k in range(9))]
    assert len(parse_csv(run("aggregate", "-", "--by=Image", "--feature=Area", input=as_text(rows)).stdout)) == 3
