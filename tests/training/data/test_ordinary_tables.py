"""Tables as people really hold them. Each stands for a kind of mistake that reading could make."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.servers import Server
from tests.support import INPUTS, as_text, as_workbook, named, parse_csv, run
from tests.training.data.tables import PLAIN, F, cautions, model_id, suggested, write
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

TABLES, A = INPUTS / "tables", ["--feature", "*"]
QUICKLY = {"repeats": 1, "bootstrap": 0, "jobs": 1}


def frame(name):
    return pd.read_csv(TABLES / f"{name}.csv")


def read(table, *features, **options):
    content = table.to_csv(index=False).encode() if isinstance(table, pd.DataFrame) else table
    return read_dataset(io.BytesIO(content), ColumnOptions(features or ("*",), **options))


def warnings_of(table, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = cytorisk.train(table, **QUICKLY | options)
    return model, [str(one.message) for one in caught if one.category is cytorisk.CautionWarning]


@pytest.mark.parametrize("letters", ["MF", "MMF", "M", "BBA", "B"])
def test_letters_that_may_mean_something_else_are_not_diagnoses(letters):
    table = PLAIN.drop(columns="diagnosis").assign(group=np.resize(list(letters), len(PLAIN)))
    with pytest.raises(cytorisk.InputError, match="found no diagnosis column"):
        read(table, malignant=("M",))


def test_the_card_names_the_label_and_sex_is_no_rival(train):
    assert "name it with --label" in train(TABLES / "sex_column.csv", *A, "--malignant=M").text
    for name, options, label in (("sex_and_label", ["--malignant=1"], "label"), ("sex_and_pathology", [], "pathology")):
        result = train(TABLES / f"{name}.csv", *A, *options)
        assert result.model["label_column"] == label
        assert "--label sex" not in result.text


def test_coded_diagnoses_that_disagree_with_the_words_are_named():
    table = frame("rival_labels")
    assert "'histology'" in cautions(read(table, "size"))["label_column"]
    assert cautions(read(table.assign(histology=(table.cytology == "malignant") * 1), "size")) == {}
    assert cautions(read(table, "size", label="cytology")) == {}


def test_python_gets_one_warning_of_the_columns_that_could_be_predictors():
    table = frame("text_predictors")
    ages = np.random.default_rng(0).integers(30, 80, len(table))
    table = table.assign(age=np.where(table.index % 13 < 3, np.nan, ages), remark=table.id + " seen")
    model, texts = warnings_of(table, features="*")
    (text,) = (text for text in texts if "'smoker'" in text)
    assert [name for name in table if f"'{name}'" in text] == ["smoker", "margin", "age"]
    assert text not in model.card["cautions"]
    assert cautions(read(table, exclude=("smoker", "margin", "age"))) == {}


def test_a_table_sorted_by_a_measurement_keeps_it_but_not_its_row_numbers():
    table = frame("sorted_by_area")
    dataset = read(table.assign(nr=np.arange(len(table)) * 2 + 7))
    assert dataset.features.names == ("size", "rough", "area_px")
    assert "'nr'" in cautions(dataset)["predictors_left_out"]


@pytest.mark.parametrize("name", ["index", "level_0", "__index_level_0__"])
def test_a_pandas_index_is_no_feature(name):
    assert read(frame("pandas_index").rename(columns={"index": name})).features.names == ("size", "rough")


def test_lifex_settings_are_no_features_and_its_patient_is_found():
    dataset = read(frame("lifex_settings").assign(CHECK_Cluster=1))
    assert dataset.features.names == ("GLCM_Contrast", "GLCM_Energy")
    assert dataset.roles.name(dataset.roles.patient) == "INFO_PatientName"


def test_a_row_for_each_feature_is_refused(train, tmp_path):
    captk = train(TABLES / "long_format.csv", *A, "--labels", TABLES / "long_format_list.csv", "--id=SubjectID")
    melted = train(write(tmp_path / "melted.csv", PLAIN.melt(["id", "diagnosis"])), *A)
    for result in (captk, melted):
        assert result.model is None
        assert "long format" in result.text


def test_each_groups_summary_rows_are_refused_in_a_file_and_in_a_frame(plain):
    table = frame("group_summaries")
    rows = parse_csv(run("predict", TABLES / "group_summaries.csv", "--model", plain).stdout)
    for errors in ([row["error"] for row in rows], cytorisk.load_model(plain).predict_frame(table).error):
        assert list(map(bool, errors)) == list(table.id.isin(["Min", "Max"]))


def test_two_callers_ids_are_not_joined_to_one_list(plain, tmp_path):
    (tmp_path / "keys").write_text("north first-key-0123456789\nsouth second-key-0123456789\n")
    cases = PLAIN.drop(columns="diagnosis")

    def evaluate(*options):
        (tmp_path / "record.csv").write_text(run("records", tmp_path / "record.db").stdout)
        return run("evaluate", tmp_path / "record.csv", "--model", plain, *options)

    labels = ["--labels", write(tmp_path / "list.csv", PLAIN[["id", "diagnosis"]])]
    with Server(model=plain, record=tmp_path / "record.db", api_keys_file=tmp_path / "keys") as server:
        for key in ("first", "second"):
            with cytorisk.Client(server.url, f"{key}-key-0123456789") as client:
                client.predict(cases)
        assert "on 60 cases" in evaluate(*labels).stdout  # both sent the same cases
        with cytorisk.Client(server.url, "second-key-0123456789") as client:
            client.predict(cases.assign(size=cases["size"] + 0.5))
    refused = evaluate(*labels)
    assert refused.exit_code == 2
    assert "the callers 'north', 'south'" in refused.stderr
    assert "on 120 cases" in evaluate("--unlabelled").stdout


def test_exact_names_in_another_order_draw_a_warning():
    model, texts = warnings_of(PLAIN, features=["rough", "size"])
    assert model.features == ("size", "rough")
    assert sum("keep the table's order" in text for text in texts) == 1
    assert cautions(read(PLAIN, "size", "rough")) == {}


def test_a_copy_of_the_label_is_left_out_as_advised(train):
    path = TABLES / "one_leaky_column.csv"
    (remedy,) = suggested(train(path, *A).text.replace(". If", " If"), "--exclude")
    assert train(path, *A, *remedy).model["features"] == ["size", "rough", "maximum", "mean", "area", "energy"]


def test_an_exclusion_wins_over_any_choice_and_must_match(tmp_path):
    table = frame("one_leaky_column")
    assert read(table, "*", "mean", exclude=("M*", "area")).features.names == ("size", "rough", "energy")
    with pytest.raises(cytorisk.InputError, match="'malignancy_scor' matches no column; the nearest name is"):
        read(table, exclude=("malignancy_scor",))
    nuclei = write(tmp_path / "nuclei.csv", PLAIN.assign(id="a"))
    header = run("aggregate", nuclei, "--by=id", *A, "--exclude=r*").stdout.splitlines()[0]
    assert header == "id,nuclei,size_mean,size_se,size_worst"


def test_a_word_for_a_missing_value_is_named_and_then_remembered(train):
    path, table = TABLES / "missing_words.csv", frame("missing_words")
    refused = train(path, *A, "--impute")
    assert "#DIV/0!" not in refused.text
    result = train(path, *A, "--impute", *suggested(refused.text, "--missing")[0])
    blanked = table.replace(["not available", "#DIV/0!"], np.nan)
    expected = warnings_of(blanked, features="*", impute=True)[0].predict_frame(blanked).malignancy_probability
    rows = parse_csv(run("predict", path, "--model", result.path).stdout)
    assert [float(row["malignancy_probability"]) for row in rows] == list(expected)


@pytest.mark.parametrize("sent", [-999, "-999.0", "-999"])
def test_a_number_that_marks_a_missing_value_is_never_scored_as_a_number(tmp_path, sent):
    table = PLAIN.assign(size=np.where(PLAIN.index < 3, -999, PLAIN["size"]))
    model, _ = warnings_of(table, features="*", missing=-999, skip_bad_rows=True, out=tmp_path)
    assert model.card["data"]["cases"] == 57
    with pytest.raises(cytorisk.InputError) as refusal:
        model.predict({"size": sent, "rough": 1})
    assert [issue.code for issue in refusal.value.errors] == ["empty_value"]
    rows = parse_csv(run("predict", write(tmp_path / "a.csv", table), "--model", tmp_path / "model.json").stdout)
    assert [bool(row["error"]) for row in rows] == [True] * 3 + [False] * 57


@pytest.mark.parametrize("features", [["*"], ["size"], ["shape"], ["size", "shape"]])
def test_a_legend_above_the_header_is_skipped(features):
    dataset = read((TABLES / "legend_above.csv").read_bytes(), *features)
    expected = pd.read_csv(TABLES / "legend_above.csv", skiprows=4)
    assert dataset.sample.X.tolist() == expected[list(dataset.features.names)].to_numpy(float).tolist()
    assert dataset.remarks[0].code == "title_lines"


def test_cases_above_the_header_are_no_legend():
    rows = [["a", 1.5, 2], ["id", "size", "shape", "diagnosis"], *PLAIN.to_numpy().tolist()]
    with pytest.raises(cytorisk.InputError, match="row 1 contains numbers but is above the header"):
        read(as_text(rows).encode(), "size")


def test_no_column_is_taken_for_patients_by_its_values():
    rng = np.random.default_rng(0)
    score = rng.integers(0, 60, 240)
    gleason = np.array([f"{first}+{second}" for first in "345" for second in "345"])[score * 9 // 60]
    table = pd.DataFrame({"size": rng.normal(size=240), "diagnosis": np.where(score > 25, "M", "B")})
    for sound in (frame("histology_words").rename(columns={"histology": "kind"}), table.assign(a=score, b=gleason)):
        assert "patients" not in cautions(read(sound, "size"))


def test_every_label_is_listed_or_counted(train, tmp_path):
    text = train(TABLES / "seven_labels.csv", *A).text
    assert [label for label in set(frame("seven_labels").diagnosis) if repr(label) not in text] == []
    many = PLAIN.assign(diagnosis=[*(f"rare {k}" for k in range(12)), *["cyst", "IDC"] * 24])
    assert "and 4 more labels" in train(write(tmp_path / "many.csv", many), *A).text


def test_a_frames_cells_are_never_taken_for_csv(plain):
    table = PLAIN.assign(remark='Sizes 3, 4, 5, 6 mm\nfollow up; "soon')
    assert warnings_of(table, features=["size", "rough"])[0].model_id == model_id(plain)


def test_a_frame_that_was_loaded_without_a_header_is_still_read():
    uci = pd.read_csv(INPUTS.parent.parent / "training/data/wdbc.csv", header=None, skiprows=1).iloc[::4]
    assert warnings_of(uci)[0].features == cytorisk.FEATURES


def test_the_sheet_is_chosen_once(train, plain, tmp_path):
    rows = [list(PLAIN), *PLAIN.to_numpy().tolist()]
    (tmp_path / "book.xlsx").write_bytes(as_workbook(Cases=rows, New=[row[:3] for row in rows]))
    assert train(tmp_path / "book.xlsx", *F, "--label=diagnosis").model["model_id"] == model_id(plain)


def test_a_wdbc_row_can_be_a_dict_with_its_id():
    model, row = cytorisk.load_model(), {"id": 17, "diagnosis": "B"} | named()
    assert model.predict(row) == model.predict(named(), id=17)


def test_the_report_shows_the_remarks_without_ids_in_a_folder_that_it_makes(tmp_path, no_figures):
    model, _ = warnings_of(PLAIN.drop(columns="diagnosis"), features="*", labels=PLAIN[["id", "diagnosis"]][1:])
    model.write_report(tmp_path / "new/report.html")
    report = (tmp_path / "new/report.html").read_text()
    assert "left out 1 case with no diagnosis in the list" in report
    assert "c000" not in report


def test_a_wildcard_does_not_take_the_numbers_of_a_frame_without_a_header_for_names():
    frame = pd.read_csv(INPUTS / "tables/sorted_by_area.csv", header=None)
    with pytest.raises(cytorisk.InputError, match="found no header"):
        cytorisk.train(frame, features="*", skip_bad_rows=True)
