import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import ROOT, one_line, reference, run
from training.papers import liu, pitts
from training.papers.common import terms

RECOMPUTED = reference("papers_metrics_recomputed.csv").set_index(["paper", "model"])
FIGURES = ["auc", "sensitivity", "specificity", "ppv", "npv", "specificity_at_full_sensitivity"]


def printed(name):
    return pd.read_csv(ROOT / f"training/papers/data/{name}.csv")


def close(found, expected, tolerance):
    assert_allclose(found, expected, atol=tolerance, rtol=0)


@pytest.fixture(scope="module")
def results():
    return {"liu": liu.compute(), "pitts": pitts.compute()}


def test_liu_matches_the_converged_results(results):
    found, curves = results["liu"], reference("liu_cv_auc_converged.csv")
    coefficients = reference("liu_coefficients_converged.csv")
    close(found.grid, curves["lambda"], 1e-12)
    close(found.own_curve.mean, curves.auc_prescaled, 1e-12)
    close(found.glmnet_curve.mean, curves.auc_rescaled, 1e-12)
    close(terms(found.own), coefficients.lasso_prescaled, 1e-5)
    close(terms(found.glmnet), coefficients.lasso_rescaled, 1e-5)
    close(terms(found.optimal), coefficients.refit, 1e-7)
    assert found.separation == "complete"


def test_liu_is_within_the_stated_differences_of_the_printed_tables(results):
    found, curves, coefficients = results["liu"], printed("liu_cv_auc"), printed("liu_coefficients")
    close(found.own_curve.mean, curves.auc_authors, 3.05e-4)
    close(found.glmnet_curve.mean, curves.auc_glmnet, 2.05e-4)
    close(terms(found.own), coefficients.lasso_authors, 0.0335)
    close(terms(found.glmnet), coefficients.lasso_glmnet, 0.0025)


def test_pitts_matches_the_converged_and_the_printed_results(results):
    found, curves = results["pitts"], reference("pitts_cv_auc_converged.csv")
    close(found.grid, curves["lambda"], 1e-12)
    close(found.curves["mean_auc"].mean, curves.mean_auc, 1e-12)
    close(found.curves["minimax"].mean, curves.min_auc, 1e-12)
    for name, column in {"full": "full_newton", "mean_auc": "mean_auc_authors", "minimax": "minimax_authors"}.items():
        close(terms(found.lines[name]), reference("pitts_coefficients_converged.csv")[column], 1e-5)
        close(terms(found.lines[name]), printed("pitts_coefficients")[column], 6e-5)


def test_pittss_first_table(results):
    found, table = results["pitts"], printed("pitts_summary")
    assert found.features == list(table.feature)
    close(found.summary[:, :4], table.iloc[:, 1:5], 0.005)
    for p, text in zip(found.summary[:, 4], table.p_value, strict=True):
        assert p < 0.001 if text == "<0.001" else round(p, len(text) - 2) == float(text)


@pytest.mark.parametrize("key", [("liu", "optimal"), ("pitts", "full"), ("pitts", "mean_auc"), ("pitts", "minimax")])
def test_test_set_figures(results, key):
    found = results[key[0]].figures[key[1]]
    close([found[name] for name in FIGURES], RECOMPUTED.loc[key, FIGURES].to_numpy(float), 1e-12)
    for row in printed("papers_metrics").itertuples():
        if (row.paper, row.model) == key:
            close(found[row.what_it_measures], row.value, 5e-8 if row.paper == "liu" else 5e-5)


def test_reproduce_shows_ours_beside_the_printed_and_gives_the_reasons():
    result = run("reproduce")
    text = one_line(result.stdout)
    assert result.exit_code == 0
    assert "0.0099322 0.9905325 0.9906318 0.9906491 0.9906491" in text
    assert "mean_auc: auc 0.9897 0.9897436" in text
    for reason in ("unconverged", "really NPV", "really PPV", "before the split", "complete separation"):
        assert reason in text
