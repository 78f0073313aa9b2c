import io

import numpy as np
import pytest

from cytorisk import InputError
from cytorisk.messages import named_as_flags
from tests.support import as_text, as_workbook
from tests.training.data.tables import cautions
from training.data.checks import check_features
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

TRUTH = np.arange(12) % 3 == 0
IDS = [f"{k:03}" for k in range(12)]
COLUMNS = {
    "": range(12),
    "sample id": IDS,
    "Area [µm]": np.arange(12) * 1.5,
    "target": TRUTH * 1,
    "note": ["seen"] * 12,
    "Depth": np.arange(12) % 5 - 2.5,
    "patient id": np.arange(12) // 2,
    "spare": [""] * 12,
}


def read(*patterns, columns=COLUMNS, id_column=None, malignant="1", **options):
    file = io.BytesIO(as_text([list(columns), *zip(*columns.values(), strict=True)]).encode())
    with named_as_flags():
        return read_dataset(
            file, ColumnOptions(patterns, id=id_column, malignant=(malignant,) if malignant else (), **options)
        )


def test_a_glob_takes_only_measurements_and_says_what_it_left_out():
    dataset = read("*")
    assert dataset.features.names == ("Area [µm]", "Depth")
    assert dataset.sample.X.T.tolist() == [list(COLUMNS["Area [µm]"]), list(COLUMNS["Depth"])]
    assert list(dataset.sample.y) == list(TRUTH)
    assert list(dataset.sample.patients) == list(COLUMNS["patient id"])
    assert dataset.roles.describe(5) == [
        ("id", "'sample id'"),
        ("patient", "'patient id'"),
        ("label", "'target'"),
        ("2 features", "'Area [µm]', 'Depth'"),
        ("left out", "'column 1': unnamed, so probably row numbers"),
        ("left out", "'note': not numeric"),
        ("left out", "'spare': empty in all 12 rows that were examined"),
    ]


@pytest.mark.parametrize("patterns", [("depth", "AREA [µm]"), ("Area [µm]*", "D?pth"), ("[AD]*",)])
def test_features_keep_the_tables_order_and_spelling(patterns):
    assert read(*patterns).features.names == ("Area [µm]", "Depth")


def test_a_column_with_thousands_marks_is_numeric():
    assert read("big", columns=COLUMNS | {"big": ["1,234.5"] * 12}).sample.X.max() == 1234.5


def test_named_ids_and_patients_are_no_features():
    dataset = read(
        "*", columns=COLUMNS | {"slide": range(12), "woman": np.arange(12) // 4}, id_column="slide", patient="woman"
    )
    assert dataset.features.names == ("Area [µm]", "Depth")
    assert len(set(dataset.sample.patients)) == 3


def test_a_likely_copy_of_the_label_is_refused_unless_it_is_named():
    columns = COLUMNS | {"grade": 5 - 2 * TRUTH + np.arange(12) % 2}
    from_wildcard = read("*", columns=columns)
    with pytest.raises(InputError, match="'grade' alone separates the classes"):
        check_features(from_wildcard.sample, from_wildcard.features.names, from_wildcard.from_wildcard)
    named = read("*", "grade", columns=columns)
    check_features(named.sample, named.features.names, named.from_wildcard)
    assert named.features.names[-1] == "grade"


@pytest.mark.parametrize(
    ("patterns", "options", "message"),
    [
        (["target"], {"label": "target"}, "that column is the label"),
        (["note"], {}, "that column is not numeric"),
        (["Volume*"], {}, "matches no column"),
        (["s*"], {}, "no numeric column is left"),
        (["Depth"], {"patient": "woman"}, "--patient 'woman': no column has that name"),
        (
            ["*"],
            {"columns": COLUMNS | {f"c{k}": range(12) for k in range(5000)}},
            "5,002 columns, over the limit of 5,000",
        ),
    ],
)
def test_a_bad_choice_is_explained(patterns, options, message):
    with pytest.raises(InputError, match=message):
        read(*patterns, **options)


@pytest.fixture
def joined(tmp_path):
    def joined(rows, header=("id", "diagnosis"), **options):
        (tmp_path / "labels.csv").write_text(as_text([header, *rows], ";"))
        return read("Depth", labels=io.BytesIO((tmp_path / "labels.csv").read_bytes()), malignant=None, **options)

    return joined


DIAGNOSES = [[key, "MB"[k % 2]] for k, key in enumerate(IDS)]


def test_diagnoses_are_joined_by_id_and_what_does_not_match_is_reported(joined):
    dataset = joined([["7", "M"], ["011", ""], *DIAGNOSES[10:0:-1], ["002", "malignant"]])
    assert list(dataset.sample.y) == [False, True] * 5
    assert dataset.unmatched == 2
    assert dataset.sample.X[:, 0].tolist() == list(COLUMNS["Depth"][1:11])
    named = {remark.code: remark.private for remark in dataset.remarks if remark.private}
    assert named == {"rows_left_out": ": '000', '011'", "unmatched_ids": ": '7'"}


def test_the_second_tables_patients_come_first(joined):
    dataset = joined([[*row, k % 3] for k, row in enumerate(DIAGNOSES)], ("Image", "diagnosis", "patient id"))
    assert list(dataset.sample.patients) == [0, 1, 2] * 4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*DIAGNOSES, ["004", "benign"]], "two different diagnoses are given for '004'"),
        ([[k, "M"] for k in range(12)], "Ids are compared as text, so 007 does not match 7"),
        ([[key, ""] for key in IDS], "the column 'diagnosis' is empty"),
        ([*DIAGNOSES, ["", "M"]], "row 14 has a diagnosis but no id"),
        ([*DIAGNOSES, ["x", "y", "M"]], "row 14 does not have a cell for each column"),
    ],
)
def test_doubtful_diagnoses_are_refused(joined, rows, message):
    with pytest.raises(InputError, match=message):
        joined(rows)


def test_numbers_within_a_remark_do_not_choose_a_tables_separator():
    columns = {"note": ["grade 2 cells"] * 12, "Depth": ["", *range(11)], "target": np.where(TRUTH, "M", "B")}
    assert read("*", columns=columns, malignant=None).sample.X[:, 0].tolist() == list(range(11))


def test_decimal_commas_between_spaces_are_not_separators():
    rows = [["Depth", "Width", "diagnosis"], *([f"{k % 5},5", f"{k % 7},25", "MB"[k % 2]] for k in range(12))]
    file = io.BytesIO("\n".join(map(" ".join, rows)).encode())
    assert read_dataset(file, ColumnOptions(("*",))).sample.X[6].tolist() == [1.5, 6.25]


NO_NUMBERS = [[f"s{k}", "MB"[k % 2]] for k in range(12)]


def diagnoses_from(tmp_path, content):
    (tmp_path / "list").write_bytes(content)
    columns = COLUMNS | {"sample id": [key for key, _ in NO_NUMBERS]}
    return list(
        read("Depth", columns=columns, malignant=None, labels=io.BytesIO((tmp_path / "list").read_bytes())).sample.y
    )


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("key", ["sample id", "accession"])
@pytest.mark.parametrize("remark", ["14 Mar 2025", "grade 2 cells", "Ki67 12,5", "seen twice,\nby two"])
def test_numbers_within_a_lists_text_do_not_choose_its_separator(tmp_path, separator, key, remark):
    rows = [[key, "diagnosis", "date or remark"], *([*row, remark] for row in NO_NUMBERS)]
    assert diagnoses_from(tmp_path, as_text(rows, separator).encode()) == [True, False] * 6


def test_a_list_may_be_separated_by_spaces(tmp_path):
    rows = [
        ["accession", "diagnosis", "remark"],
        *([*row, ("none", "a,b")[k == 3]] for k, row in enumerate(NO_NUMBERS)),
    ]
    assert diagnoses_from(tmp_path, as_text(rows, " ").encode()) == [True, False] * 6


def test_a_list_is_found_beside_a_sheet_of_counts(tmp_path):
    counts = [["Row Labels", "Count"], ["B", 6], ["M", 6]]
    listed = [["sample id", "diagnosis"], *NO_NUMBERS]
    assert diagnoses_from(tmp_path, as_workbook(Pivot=counts, Biopsies=listed)) == [True, False] * 6


def test_a_list_with_no_header_is_refused_and_not_read_without_its_first_case(tmp_path):
    with pytest.raises(InputError, match="its first row is a case, not a header"):
        diagnoses_from(tmp_path, as_text(NO_NUMBERS).encode())


def test_a_list_with_rs_row_names_is_refused_with_that_cause(tmp_path):
    rows = [["sample id", "diagnosis"], *([k + 1, *row] for k, row in enumerate(NO_NUMBERS))]
    with pytest.raises(InputError, match="R's row names"):
        diagnoses_from(tmp_path, as_text(rows, " ").encode())


def test_ditto_marks_never_give_a_case_the_next_ones_diagnosis(tmp_path):
    with pytest.raises(InputError, match="row 3: a quotation mark is never closed"):
        diagnoses_from(tmp_path, b'sample id,patient,diagnosis\ns0,Ann,M\ns1,",B\ns2,",M\n')


def test_a_list_by_patient_is_never_joined_to_sample_ids(joined):
    by_patient, header = [[k, "MB"[k % 2]] for k in range(6)], ("patient id", "diagnosis")
    with pytest.raises(InputError, match="use --id 'patient id'"):
        joined(by_patient, header, columns=COLUMNS | {"sample id": range(12)})
    assert list(joined(by_patient, header, id_column="patient id").sample.y) == [True, True, False, False] * 3


def test_a_list_that_goes_by_another_of_the_cases_columns_is_not_joined_to_their_ids(joined):
    with pytest.raises(
        InputError, match="it identifies cases by 'slide', but the id column of the cases is 'sample id'"
    ):
        joined(DIAGNOSES, ("slide", "diagnosis"), columns=COLUMNS | {"slide": IDS[::-1]})


def test_a_glob_leaves_out_row_counters_and_other_labels():
    rng = np.random.default_rng(0)
    columns = {
        "diagnosis": ["M", "B"] * 15,
        "index": np.arange(30) * 3,
        "No.": rng.permutation(30),
        "target": rng.integers(2, size=30),
        "age": rng.integers(30, 80, 30),
    }
    assert read("*", columns=columns, malignant=None).features.names == ("age",)
    assert read("*", "index", columns=columns, malignant=None).features.names == ("index", "age")


def test_unknown_patients_are_not_one_patient():
    dataset = read("Depth", columns=COLUMNS | {"patient id": ["NA", "unknown", "p"] * 4})
    assert len(set(dataset.sample.patients)) == 9
    assert cautions(dataset)["patients"].startswith("8 rows")
