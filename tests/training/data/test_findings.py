"""Findings as clinics type them: blanks, ticks and stray levels. Every message's advice is followed to a model."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.support import INPUTS, one_line, run
from tests.training.data.tables import PLAIN, write
from tests.training_runs import train_frame
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

FINDINGS = INPUTS / "findings"
A = ["--feature", "*"]
# A flag, and its value if the message gives one. The words that may follow a bare flag are no values.
FLAG = re.compile(r"(--[a-z-]+)(?: (?!(?:or|and|if)\b)('[^']*'|[\w=]+(?:[.,]\w+)*))?")


def frame(name):
    return pd.read_csv(FINDINGS / f"{name}.csv")


def read(table, impute=False, **options):
    file = io.BytesIO(table.to_csv(index=False).encode())
    return read_dataset(file, ColumnOptions(("*",), **options), impute=impute)


def remarks(dataset, code):
    return [remark.text for remark in dataset.remarks if remark.code == code]


def remedies(error, answers):
    """The alternatives that an error offers. Where it asks for a value, the user's `answers` have it."""
    found = []
    for clause in re.split(r"\. |, or | or ", re.sub(r"^--[^:]*:", "", error.splitlines()[0])):
        remedy = []
        for flag, value in FLAG.findall(clause):
            if flag in ("--impute", "--skip-bad-rows"):
                remedy.append(flag)
            elif value or flag in answers:
                remedy += [flag, *shlex.split(value)] if value else [flag, answers[flag]]
        if remedy:
            found.append(remedy)
    return found


def with_gaps(benign, malignant, cases=(200, 100)):
    """A table whose finding and measurement are missing in so many cases of each class."""
    rng = np.random.default_rng(0)
    gaps = np.concatenate([np.arange(cases[0]) < benign, np.arange(cases[1]) < malignant])
    table = pd.DataFrame(rng.normal(size=(len(gaps), 4)), columns=["a", "b", "c", "measured"])
    table["finding"] = rng.choice(["smooth", "rough"], len(gaps))
    table.loc[gaps, ["measured", "finding"]] = None
    return table.assign(diagnosis=np.repeat(["B", "M"], cases))


@pytest.mark.parametrize(
    ("name", "options", "answers", "models"),
    [
        ("blank_means_none", ["--category", "calcs"], {}, 2),
        ("blank_means_none", ["--category", "calcs", "--impute"], {}, 2),
        ("ticks", ["--category", "spiculated"], {}, 2),
        ("ticks", ["--category", "spiculated", "--impute"], {}, 2),
        ("ticks", ["--feature", "spiculated"], {}, 1),
        ("tick_label", [], {"--label": "melanoma"}, 1),
        ("many_levels", [], {}, 1),
        ("many_levels", ["--category", "pirads"], {}, 1),
        ("named_malignant", [], {"--label": "malignant", "--malignant": "1"}, 1),
        ("y_bracket", [], {"--label": "cancer", "--malignant": "1"}, 1),
    ],
)
def test_every_remedy_of_every_error_leads_to_a_model(train, name, options, answers, models):
    waiting = [options]
    trained = 0
    while waiting:
        given = waiting.pop()
        result = train(FINDINGS / f"{name}.csv", *A, *given)
        if result.exit_code == 0:
            trained += 1
            continue
        offered = remedies(result.stderr.partition("Error: ")[2], answers)
        assert offered, result.stderr
        assert len(given) < 10, result.stderr
        for remedy in offered:
            if "in place of --feature" in result.stderr:
                waiting.append(given[:-2] + remedy[:-2])
                assert given[-2:] == remedy[-2:]
            else:
                waiting.append(given + remedy)
    assert trained == models


@pytest.mark.parametrize("options", [[], ["--impute"], ["--skip-bad-rows"]])
def test_gaps_that_reveal_the_class_stop_training(train, options):
    result = train(FINDINGS / "blank_means_none.csv", *A, "--category", "calcs", *options)
    assert result.model is None
    assert "missing in 53 of 80 benign cases and in 0 of 40 malignant" in result.text
    assert remedies(result.stderr, {}) == [["--blank", "calcs=none"], ["--exclude", "calcs"]]


@pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")
def test_with_its_level_a_blank_is_no_longer_learnt(no_figures):
    model = train_frame(frame("blank_means_none"), blank={"calcs": "none"}, impute=True)
    written_out = train_frame(frame("blank_means_none").fillna("none"), categories="calcs", impute=True)
    assert model.card["performance"]["auc"] == written_out.card["performance"]["auc"]
    assert model.card["performance"]["auc"]["estimate"] < 0.75


def test_the_suggested_level_is_the_tables_own_word_for_absent():
    with pytest.raises(cytorisk.InputError, match=r"blank={'calcs': 'Absent'}"):
        read(frame("blank_means_none").replace("none", "Absent"), categories=("calcs",))


def test_gaps_that_are_not_blank_are_not_sent_to_an_option_for_blanks():
    with pytest.raises(cytorisk.InputError, match="the gaps reveal") as refusal:
        read(frame("blank_means_none").fillna("NA"), categories=("calcs",))
    assert "blank=" not in str(refusal.value)
    assert "exclude='calcs'" in str(refusal.value)


@pytest.mark.parametrize(
    ("gaps", "cases", "outcome"),
    [
        ((40, 0), (200, 100), "stop"),
        ((1, 30), (200, 100), "stop"),
        ((50, 5), (200, 100), "caution"),
        ((6, 0), (200, 100), "nothing"),  # too few to be more than chance
        ((40, 20), (200, 100), "nothing"),
        ((400, 12), (2000, 60), "nothing"),  # nearly all are benign, as the other cases are
    ],
)
def test_a_link_between_gaps_and_the_class_is_weighed(gaps, cases, outcome):
    try:
        dataset = read(with_gaps(*gaps, cases), impute=True, categories=("finding",), exclude=("measured",))
        found = "caution" if remarks(dataset, "linked_gaps") else "nothing"
    except cytorisk.InputError:
        found = "stop"
    assert found == outcome


def test_one_patients_many_gaps_are_not_many_gaps():
    table = with_gaps(40, 0).assign(patient=np.maximum(np.arange(300), 39))
    assert remarks(read(table, impute=True, categories=("finding",)), "linked_gaps") == []


def test_a_measurements_linked_gaps_are_a_caution_in_the_card(train, tmp_path):
    model = train(write(tmp_path / "cases.csv", with_gaps(40, 0).drop(columns="finding")), *A, "--impute").model
    assert any("'measured' is missing in 40 of 200 benign cases and in 0 of 100" in text for text in model["cautions"])


@pytest.mark.parametrize(("tick", "level"), [("X", "no"), (1, "0")])
def test_a_wildcard_names_the_option_for_a_column_of_ticks(train, tmp_path, tick, level):
    cases = write(tmp_path / "cases.csv", frame("ticks").replace("X", tick))
    assert f"--blank spiculated={level}" in train(cases, *A).stderr
    model = train(cases, *A, "--blank", f"spiculated={level}").model
    assert model["features"] == ["size", "age", f"spiculated={tick}"]
    assert model["performance"]["auc"]["estimate"] > 0.85


def test_a_category_of_one_level_stops_and_every_such_column_is_named():
    table = frame("ticks").assign(halo=lambda rows: rows.spiculated[::-1].to_numpy(), ward="north")
    with pytest.raises(cytorisk.InputError) as refusal:
        read(table, impute=True, categories=("spiculated", "halo", "ward"))
    assert "blank={'spiculated': 'no', 'halo': 'no'}" in str(refusal.value)
    assert "exclude=['spiculated', 'halo', 'ward']" in str(refusal.value)


def test_rows_with_few_findings_are_not_failed_extractions():
    rng = np.random.default_rng(0)
    names = ("halo", "shadow", "cyst", "calcs")
    table = PLAIN.assign(**{name: rng.choice(["", "", "", "mild", "marked"], len(PLAIN)) for name in names})
    with pytest.raises(cytorisk.InputError, match=r"blank={'halo': 'none'") as refusal:
        read(table, categories=names).refuse_bad_rows()
    assert "most of the features are missing" in str(refusal.value)
    assert "extraction" not in str(refusal.value)
    assert len(read(table, blank=tuple((name, "none") for name in names)).sample.y) == len(PLAIN)


def test_only_its_exact_name_excludes_a_category():
    table = frame("stray_levels")
    assert read(table, categories=("finding",), exclude=("f*",)).features.category_names == ("finding",)
    assert read(table, categories=("finding",), exclude=("Finding",)).features.inputs == ("size",)


def test_levels_are_listed_with_their_counts_and_stray_ones_are_pointed_out(train):
    text = train(FINDINGS / "stray_levels.csv", *A, "--category", "finding").text
    assert "'calcification' (231), 'mass' (67), '_' (1), 'calci fication' (1)" in text
    assert "'_', 'calci fication' are rare" in text
    assert "'calci fication' is nearly equal to 'calcification'" in text


@pytest.mark.parametrize(
    ("counts", "are_near"),
    [
        ({"spiculated": 58, "spicualted": 2}, True),
        ({"ill-defined": 30, "ill defined": 30}, True),
        ({"hypoechoic": 30, "hyperechoic": 30}, False),
        ({"BI-RADS 4a": 58, "BI-RADS 4b": 2}, False),
        ({"ER+": 58, "ER-": 2}, False),
        ({"lobulated": 58, "lobulated-oval": 2}, False),
    ],
)
def test_only_likely_misspellings_are_called_nearly_equal(counts, are_near):
    dataset = read(PLAIN.assign(finding=np.repeat(list(counts), list(counts.values()))), categories=("finding",))
    assert any("nearly equal" in text for text in remarks(dataset, "doubtful_levels")) == are_near
    assert dataset.cautions == []


@pytest.mark.parametrize("as_list", [False, True])
def test_a_blank_can_be_one_of_the_classes(train, tmp_path, as_list):
    table = frame("tick_label")
    expected = train(write(tmp_path / "a.csv", table.fillna("B").replace("X", "M")), *A, "--label=melanoma").model
    data = [FINDINGS / "tick_label.csv"]
    if as_list:
        cases = pd.concat([table, table[:2].assign(id=["new1", "new2"])]).drop(columns="melanoma")
        data = [write(tmp_path / "a.csv", cases), "--labels", write(tmp_path / "b.csv", table[["id", "melanoma"]])]
    assert "use --malignant X and --benign ''" in train(*data, *A, "--label=melanoma").text
    model = train(*data, *A, "--label=melanoma", "--malignant=X", "--benign", "").model
    assert model["model_id"] == expected["model_id"]


def test_a_stage_is_not_taken_for_patients(train):
    assert "--patient" not in train(FINDINGS / "stage.csv", *A, "--exclude=stage").text


def test_a_category_with_too_many_levels_is_never_advised(train):
    assert "--category" not in train(FINDINGS / "many_levels.csv", *A).text


def test_a_pixel_spacing_is_not_the_label(train, tmp_path):
    assert "found no diagnosis column; name it with --label" in train(FINDINGS / "y_bracket.csv", *A).text
    named_y = write(tmp_path / "a.csv", frame("named_malignant").rename(columns={"malignant": "Y"}))
    assert train(named_y, *A, "--malignant=1").model["label_column"] == "Y"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("named_malignant", ["--label=malignant", "--malignant=1"]),
        ("tick_label", ["--label=melanoma", "--malignant=X", "--benign="]),
    ],
)
def test_evaluate_and_adapt_use_the_models_label_column_and_codes(train, tmp_path, name, options):
    table = frame(name)
    table["size"] += 8 * table.iloc[:, -1].isin([1, "X"])  # adapt refuses a model that is no better than chance
    path = train(write(tmp_path / "old.csv", table), *A, *options).path
    cases = write(tmp_path / "new.csv", table.assign(size=table["size"] + 0.05, id=range(120)))
    result = run("evaluate", cases, "--model", path)
    assert "of 40 cancers" in one_line(result.stdout)
    assert result.stdout == run("evaluate", cases, "--model", path, *options).stdout
    assert run("adapt", cases, "--model", path, "--out", tmp_path / "adapted").exit_code == 0


def test_the_models_codes_are_not_applied_to_a_column_that_is_coded_otherwise(train, tmp_path):
    path = train(FINDINGS / "named_malignant.csv", *A, "--label=malignant", "--malignant=1").path
    table = frame("named_malignant").assign(size=lambda rows: rows["size"] + 0.05, id=range(120))

    def evaluate(labels):
        return run("evaluate", write(tmp_path / "new.csv", table.assign(malignant=labels)), "--model", path)

    assert "specify which is malignant with --malignant" in evaluate(table.malignant + 1).stderr
    assert "of 40 cancers" in one_line(evaluate(np.where(table.malignant, "M", "B")).stdout)


def test_train_says_when_ids_repeat():
    assert remarks(read(PLAIN), "repeated_ids") == []
    (text,) = remarks(read(PLAIN.assign(id=["a", "a", "a", "b", "b", *PLAIN.id[5:]])), "repeated_ids")
    assert "2 ids repeat, in 5 rows" in text


def test_aggregate_needs_no_patient_column():
    result = run("aggregate", FINDINGS / "two_patient_columns.csv", "--by", "Image", "--feature", "Area")
    means = pd.read_csv(io.StringIO(result.stdout), index_col="id").Area_mean
    assert means.to_dict() == pytest.approx(frame("two_patient_columns").groupby("Image").Area.mean().to_dict())


def test_a_command_advises_only_the_options_that_it_has(plain, tmp_path):
    table = PLAIN.assign(hospital=["north", "south"] * 30, margin=["a", "b", "c"] * 20, halo=["X", "", ""] * 20)
    cases = write(tmp_path / "cases.csv", table)
    for command, *options in (
        ("aggregate", "--by=hospital", *A),
        ("aggregate", "--by=hospital", "--feature=margin"),
        ("aggregate", "--by=hospital", "--feature=hal*"),
        ("adapt", "--model", plain, "--out", tmp_path),
        ("evaluate", "--model", plain),
    ):
        result = run(command, cases, *options)
        assert re.search("margin|halo", result.stderr)
        assert {flag for flag, _ in FLAG.findall(result.stderr)} <= set(
            re.findall(r"--[\w-]+", run(command, "--help").stdout)
        )
