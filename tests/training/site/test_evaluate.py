import numpy as np
import pytest

from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from tests.support import LETTERS, X, Y, as_text, expected, one_line, run, table_rows
from training.data.sample import Sample
from training.site.evaluate import check_site

SMALLER = X * np.tile([0.8, 1, 0.8, 0.64, 1, 1, 1, 1, 1, 1], 3)
MODEL = read_model_file(BUNDLED_MODEL)


def evaluate(rows):
    result = run("evaluate", "-", input=as_text(rows))
    return result, one_line(result.stdout)


def test_the_clean_cases_pass():
    result, text = evaluate(table_rows(X, diagnosis=LETTERS))
    assert result.exit_code == 0
    assert "PASSED" in text
    assert "FLAGGED" not in text
    assert "its own training cases" in text


def test_another_microscopes_scale_is_flagged():
    _, text = evaluate(table_rows(SMALLER, diagnosis=LETTERS))
    assert f"missed {(expected(SMALLER)[Y] < MODEL.threshold).sum()} of 212 cancers" in text
    assert "PASSED" not in text
    for finding in ("FLAGGED: 9 of the 30 features shifted", "pixel scale", "Sensitivity is clearly lower"):
        assert finding in text


@pytest.mark.parametrize("seed", range(10))
def test_sixty_cases_tell_the_scales_apart(seed):
    rows = np.random.default_rng(seed).choice(len(Y), 60, replace=False)
    assert not check_site(MODEL, Sample.unweighted(X[rows], Y[rows])).findings
    assert check_site(MODEL, Sample.unweighted(SMALLER[rows], Y[rows])).findings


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
    assert "INCONCLUSIVE: with so few cases" in evaluate(few)[1]
    assert "INCONCLUSIVE: most of the rows were refused" in evaluate(blanked)[1]


def test_a_model_that_is_no_use_never_passes():
    empty = MODEL.model_copy(update={"coefficients": [0.0] * 30})
    assert "no use" in check_site(empty, Sample.unweighted(X, Y)).findings[0]
