import numpy as np
import pytest

from cytorisk.features.feature_set import WDBC
from cytorisk.model.file import read_model_file
from tests.support import LETTERS, ROOT, X, Y, as_text, expected, one_line, run, table_rows, write_own_model
from training.data.dataset import Dataset
from training.data.sample import Sample
from training.site.evaluate import check_drift, check_site
from training.site.shifts import labelled_shifts

SMALLER = X * np.tile([0.8, 1, 0.8, 0.64, 1, 1, 1, 1, 1, 1], 3)
# WDBC's cases stand for a site's here, so the model is an older one that cannot recognise them.
OLDER = ROOT / "tests/released/model-format-1.json"
MODEL = read_model_file(OLDER)


def cases(values, y):
    return Dataset(Sample.unweighted(values, y), WDBC)


def drawn(malignant, benign, seed=0):
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.choice(np.flatnonzero(Y), malignant), rng.choice(np.flatnonzero(~Y), benign)])


def evaluate(rows, *options):
    result = run("evaluate", "-", "--model", OLDER, *options, input=as_text(rows))
    return result, one_line(result.stdout)


def test_the_clean_cases_pass():
    result, text = evaluate(table_rows(X, diagnosis=LETTERS))
    assert result.exit_code == 0
    assert "PASSED" in text
    assert "FLAGGED" not in text
    assert "the model's own training cases" in text


def test_another_microscopes_scale_is_flagged():
    _, text = evaluate(table_rows(SMALLER, diagnosis=LETTERS))
    assert f"missed {(expected(SMALLER)[Y] < MODEL.threshold).sum()} of 212 cancers" in text
    assert "PASSED" not in text
    for finding in ("FLAGGED: 9 of the 30 features shifted", "pixel scale", "Sensitivity is clearly lower"):
        assert finding in text


@pytest.mark.parametrize("seed", range(10))
def test_sixty_cases_tell_the_scales_apart(seed):
    rows = np.random.default_rng(seed).choice(len(Y), 60, replace=False)
    assert not check_site(MODEL, cases(X[rows], Y[rows])).findings
    assert check_site(MODEL, cases(SMALLER[rows], Y[rows])).findings


def test_bad_rows_are_listed_and_the_rest_evaluated():
    rows = table_rows(X, diagnosis=LETTERS)
    rows[5][1] = "n/a"
    result, text = evaluate(rows)
    assert result.exit_code == 1
    assert "row 6, radius_mean" in result.stderr
    assert "on 568 cases" in text


def test_too_few_cases_or_mostly_refused_rows_do_not_pass():
    few, blanked = table_rows(SMALLER[17:22], diagnosis=LETTERS[17:22]), table_rows(X, diagnosis=LETTERS)
    for row in blanked[1::3] + blanked[2::3]:
        row[1] = ""
    assert "INCONCLUSIVE: There are too few cases" in evaluate(few)[1]
    assert "malignant cases were refused, which could bias the result" in evaluate(blanked)[1]


def test_a_model_that_is_no_use_never_passes():
    empty = MODEL.model_copy(update={"coefficients": [0.0] * 30})
    assert "not clearly better than chance" in check_site(empty, cases(X, Y)).reasons[0]


def test_it_says_how_many_cases_would_settle_it_and_they_do():
    rows = drawn(6, 40)
    _, text = evaluate(table_rows(X[rows], diagnosis=LETTERS[rows]))
    assert "Add 4 more malignant cases and 10 more cases of either class" in text
    rows = drawn(10, 50)
    result, text = evaluate(table_rows(X[rows], diagnosis=LETTERS[rows]), "--strict")
    assert (result.exit_code, "PASSED" in text) == (0, True)


def test_the_shift_that_it_says_it_would_see_is_seen():
    seen = 0
    for seed in range(30):
        rows = drawn(20, 40, seed)
        shifted = X[rows].copy()
        sds = np.where(Y[rows], X[Y, 1].std(), X[~Y, 1].std())
        shifted[:, 1] += labelled_shifts(MODEL, cases(X[rows], Y[rows]).sample)["both"].visible * sds
        seen += labelled_shifts(MODEL, cases(shifted, Y[rows]).sample)["both"].flagged[1]
    assert 23 <= seen < 30


def test_copies_of_a_patient_add_no_certainty():
    rows = drawn(5, 25).repeat(6)
    assert "PASSED" not in evaluate(table_rows(X[rows], patient=np.arange(180) // 6, diagnosis=LETTERS[rows]))[1]


@pytest.mark.parametrize(("values", "verdict"), [(X, "INCONCLUSIVE"), (SMALLER, "FLAGGED")])
def test_a_cancer_registry_gets_its_sensitivity_and_no_pass(values, verdict):
    _, text = evaluate(table_rows(values[Y], diagnosis=LETTERS[Y]))
    assert f"Sensitivity {(expected(values[Y]) >= MODEL.threshold).mean():.3f} (" in text
    assert "Specificity not defined" in text
    assert verdict in text


@pytest.mark.parametrize("malignant", [3, 10, 40, 80])
def test_drift_is_found_without_diagnoses_whatever_the_case_mix(malignant):
    for seed in range(10):
        rows = drawn(malignant, 100 - malignant, seed)
        clean = check_drift(MODEL, cases(X[rows], Y[rows]))
        assert (clean.verdict, clean.malignant_share) == ("PASSED", pytest.approx(malignant / 100, abs=0.12))
        for values in (SMALLER, X * np.tile([1, 1.3, *[1] * 8], 3)):
            assert check_drift(MODEL, cases(values[rows], Y[rows])).verdict == "FLAGGED"


@pytest.mark.parametrize(
    ("values", "status", "verdict"), [(X, 0, "PASSED"), (SMALLER, 3, "FLAGGED"), (X[::30], 3, "INCONCLUSIVE")]
)
def test_strict_gives_a_scheduler_its_status(values, status, verdict):
    result, text = evaluate(table_rows(values), "--unlabelled", "--strict")
    assert (result.exit_code, verdict in text) == (status, True)


def test_one_feature_cannot_pass_without_diagnoses(tmp_path):
    write_own_model(tmp_path / "model.json", ["a"], coefficients=[50.0])
    _, text = evaluate([["a"], *X[:, 29:]], "--unlabelled", "--model", tmp_path / "model.json")
    assert "INCONCLUSIVE: Even a large shift could go undetected" in text
