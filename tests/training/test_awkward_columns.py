"""Any small table of numbers gives a model or an `InputError`, and no warning but a caution."""

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.support import QUICK, expected, one_line, run
from tests.training_runs import train_frame

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")]
OPTIONS = {
    "refit": [True],
    "prune": [0.5, 0.99],
    "winsorize": [0.05, 0.3],
    "non_negative": [True],
    "alpha": [0, 0.5],
    "criterion": ["auc", "minimax-auc"],
    "impute": [True],
    "one_se": [True],
    "refine": [True],
    "test_fraction": [0.3],
}


def rounded(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def awkward_column(rng, columns, y):
    n, other = len(y), columns[rng.integers(len(columns))]
    kinds = {
        "duplicated": other,
        "derived": rounded(rng.integers(-1, 3, len(columns)) @ np.array(columns), rng.integers(3, 16)),
        "in other units": rounded(columns[0] * 10 ** rng.uniform(-12, 12), rng.integers(6, 16)),
        "extreme": rng.normal(size=n) * 10.0 ** rng.integers(-320, 50) * (1 + y),
        "one outlier": np.where(np.arange(n) == 0, 10.0 ** rng.integers(3, 30), other),
        "offset": other + 10.0 ** rng.integers(3, 16),
        "constant": np.full(n, rng.choice([0, 0.1, 1e9])),
        "binary": 1.0 * (rng.random(n) < rng.choice([0.03, 0.5])),
        "only in cancers": 1.0 * (y & (rng.random(n) < 0.3)),
        "skewed": np.exp(rng.normal(size=n) * 8),
    }
    return kinds[rng.choice([*kinds, "derived", "derived"])]


def awkward_study(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([12, 30, 60, 120])
    y = rng.permutation(n) < n * rng.choice([0.25, 0.5])
    columns = list(rng.normal(size=(rng.integers(1, 8), n)) + rng.choice([0, 1, 3]) * y)
    for _ in range(rng.integers(1, 12)):
        columns.append(awkward_column(rng, columns, y))
    options = {name: values[rng.integers(len(values))] for name, values in OPTIONS.items() if rng.random() < 0.3}
    table = pd.DataFrame(np.transpose(columns)).add_prefix("f")
    if "impute" in options:
        table["f0"] = table["f0"].mask(rng.random(n) < 0.1)
    return table, y, options


def train_study(table, y, **options):
    cases = table.assign(diagnosis=np.where(y, "M", "B"))
    return train_frame(cases, features=list(table), folds=3, bootstrap=2, **options)


@pytest.mark.parametrize("seed", range(40))
def test_awkward_columns_give_a_model_or_a_refusal(seed, tmp_path):
    table, y, options = awkward_study(seed)
    try:
        train_study(table, y, out=tmp_path, **options)
    except cytorisk.InputError as refusal:
        assert refusal.errors[0].field in ("test_fraction", "features")  # noqa: PT017
        return
    assert np.isfinite(expected(table.dropna(), tmp_path / "model.json")).all()
    assert cytorisk.load_model(tmp_path / "model.json").features == tuple(table)


def derived_study(n, measured, digits):
    """Half as many columns again are rounded sums of the measured ones."""
    rng = np.random.default_rng(0)
    y = np.arange(n) % 2 == 1
    values = rng.normal(size=(n, measured))
    values[:, :2] += y[:, None]
    sums = [rounded(values @ rng.normal(size=measured), digits) for _ in range(measured // 2)]
    return pd.DataFrame(np.column_stack([values, *sums])).add_prefix("f"), y


@pytest.mark.parametrize(("n", "measured"), [(100, 12), (200, 40)])
@pytest.mark.usefixtures("slow")
def test_rounded_sums_of_other_columns_do_not_change_the_comparison_with_the_full_model(n, measured):
    table, y = derived_study(n, measured, digits=11)
    with_sums, without = (train_study(part, y).card["full_model"] for part in (table, table.iloc[:, :measured]))
    assert with_sums["separation"] == without["separation"] == "none"
    assert with_sums["auc"]["estimate"] == pytest.approx(without["auc"]["estimate"], abs=0.01)


def test_a_comparison_that_cannot_be_computed_is_left_out_with_a_note(tmp_path, monkeypatch):
    table, y = derived_study(100, 4, digits=11)
    cases, note = table.assign(diagnosis=np.where(y, "M", "B")).to_csv(index=False), "could not be computed"

    def outputs():
        summary = run("train", "-", "--feature=*", *QUICK, "--out", tmp_path, input=cases).stdout
        return one_line(summary), (tmp_path / "report.html").read_text(), cytorisk.load_model(tmp_path / "model.json")

    summary, report, usual = outputs()
    assert note not in summary + report
    monkeypatch.setattr("solver.separation.PIVOTS_PER_TERM", 0)
    summary, report, model = outputs()
    assert note in summary
    assert note in report
    assert model.card["full_model"] is None
    assert model.card["model_id"] == usual.card["model_id"]


def test_tiny_values_are_pruned_like_any_others():
    table, y = derived_study(100, 4, digits=11)
    model = train_study(table[["f0", "f1"]].assign(tiny=table.f0 * 1e-200), y, prune=0.9, alpha=0)
    assert model.card["required_features"] == ["f0", "f1"]


def test_a_feature_too_small_for_any_coefficient_is_refused():
    table, y = derived_study(100, 4, digits=11)
    with pytest.raises(cytorisk.InputError, match="feature 2 of 6 varies by less than"):
        train_study(table.assign(f1=table.f1 * 1e-315), y)
