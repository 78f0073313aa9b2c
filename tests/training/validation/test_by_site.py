import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from tests.support import one_line, run
from tests.training_runs import train
from training.data.sample import Sample
from training.parallel import serially
from training.settings import Settings
from training.validation.by_site import describe_sites, site_cautions
from training.validation.nested import leave_one_site_out, validate
from training.validation.performance import Outcomes

pytestmark = pytest.mark.usefixtures("no_figures")
ONCE = Settings(repeats=1)


def study(seed, *, confounded, n=300):
    """Either the features tell the site and the site tells the class, or they tell the class and sites are alike."""
    rng, site = np.random.default_rng(seed), np.arange(n) % 4
    y = rng.random(n) < (np.array([0.15, 0.35, 0.65, 0.85])[site] if confounded else 0.5)
    values = rng.normal(size=(n, 3)) + np.outer(site if confounded else y, [1, 0.5, 0])
    return pd.DataFrame(values, columns=["a", "b", "c"]).assign(
        site=np.array(list("NESW"))[site], diagnosis=np.where(y, "M", "B")
    )


def arrays(table):
    return Sample.unweighted(table[["a", "b", "c"]].to_numpy(), (table.diagnosis == "M").to_numpy())


def test_the_figures_match_an_independent_calculation():
    table = study(0, confounded=True)
    y, eta, sites = arrays(table).y, table[["a", "b"]].to_numpy().T.round(), table.site.to_numpy(str)
    found = describe_sites(Outcomes(y, eta, eta > 0, np.arange(len(y))), sites)
    pairs = y[:, None] & ~y & (sites[:, None] == sites)
    by_pairs = np.mean([(np.sign(row[:, None] - row)[pairs] + 1) / 2 for row in eta])
    assert found.within_site_auc.estimate == pytest.approx(by_pairs)
    for row in found.by_site:
        here = sites == row.site
        assert row.auc.estimate == pytest.approx(np.mean([roc_auc_score(y[here], one[here]) for one in eta]))
        assert (row.cases, row.observed_rate.estimate) == (75, pytest.approx(y[here].mean()))
        assert row.predicted_rate == pytest.approx(expit(eta[:, here]).mean())


@pytest.mark.usefixtures("slow")
def test_the_within_site_interval_holds_the_truth_95_times_in_100():
    rng, sites, y = np.random.default_rng(0), (np.arange(200) // 10).astype(str), np.arange(200) % 3 == 0
    held = 0
    for _ in range(200):
        eta = (rng.normal(size=200) + y + rng.normal(size=20).repeat(10))[None]
        within = describe_sites(Outcomes(y, eta, eta > 0, np.arange(len(y))), sites).within_site_auc
        held += within.low <= 0.7602 <= within.high  # the normal distribution function at 1 / sqrt(2)
    assert 182 <= held <= 198


@pytest.mark.parametrize(("confounded", "runs", "least", "most"), [(True, 20, 20, 20), (False, 100, 0, 5)])
@pytest.mark.usefixtures("slow")
def test_the_caution_fires_where_only_the_site_carries_signal_and_seldom_otherwise(confounded, runs, least, most):
    fired = 0
    for seed in range(runs):
        table = study(seed, confounded=confounded)
        fired += bool(site_cautions(validate(arrays(table), ONCE, serially).outcomes, table.site.to_numpy(str)))
    assert least <= fired <= most


def test_a_patient_of_the_site_left_out_is_not_trained_on_at_another():
    rng, patients = np.random.default_rng(0), np.arange(160) % 80
    values, sites = rng.normal(size=(80, 60))[patients], ((np.arange(160) // 80 + patients) % 4).astype(str)
    by_patient, by_row = (Sample.unweighted(values, patients // 4 % 2 == 0, codes) for codes in (patients, None))
    assert leave_one_site_out(by_row, sites, ONCE, serially).estimate > 0.7
    assert leave_one_site_out(by_patient, sites, ONCE, serially).low < 0.5


def test_train_and_evaluate_show_the_sites(tmp_path):
    table = study(1, confounded=True).assign(z=lambda rows: rows.site.map({"N": 1, "E": 2, "S": 3, "W": 4}))
    result = train(tmp_path, "--feature=?", "--site=z", cases=table)
    model = result.model
    assert model["features"] == ["a", "b", "c"]
    assert [row["site"] for row in model["sites"]["by_site"]] == ["1", "2", "3", "4"]
    assert "recognising the site" in " ".join(model["cautions"])
    assert f"AUC leaving one site out: {model['sites']['leave_one_site_out_auc']['estimate']:.3f}" in result.stdout
    options = ["evaluate", "-", "--model", tmp_path / "model.json", "--site=site"]
    text = one_line(run(*options, input=table.to_csv()).stdout)
    north = table[table.site == "N"]
    assert f"N 75 {roc_auc_score(north.diagnosis, north[['a', 'b', 'c']] @ model['coefficients']):.3f}" in text
    assert "recognising the site" in text
    assert "site cases predicted rate E 75" in one_line(run(*options, "--unlabelled", input=table.to_csv()).stdout)
    assert "is a feature" in run("train", "-", "--feature=z", "--site=z", input=table.to_csv()).stderr


def test_a_column_named_like_a_site_gets_a_note_whose_option_works(tmp_path):
    table = study(2, confounded=False).rename(columns={"site": "Scanner model"})
    result = train(tmp_path, "--feature=?", cases=table)
    model = result.model
    assert ("use --site 'Scanner model'" in result.stderr, model["sites"]) == (True, None)
    assert "named like a site" not in train(tmp_path, "--feature=?", "--site", "Scanner model", cases=table).stderr


@pytest.mark.parametrize("options", [[], ["--test-fraction=0.3"]])
def test_dozens_of_sites_with_tiny_ones_one_class_ones_and_blanks(tmp_path, options):
    table = study(3, confounded=False).assign(site=[f"<i>{k // 8}" for k in range(300)])
    table.loc[:7, "diagnosis"], table.loc[8, "site"], table.loc[9, "site"] = "M", "alone", ""
    sites = train(tmp_path, "--feature=?", "--site=site", *options, cases=table).model["sites"]
    assert sites["within_site_auc"]["low"] > 0.55 < sites["leave_one_site_out_auc"]["low"]
    assert "<i>" not in (tmp_path / "report.html").read_text()
    if not options:
        rows = {row["site"]: row for row in sites["by_site"]}
        assert (len(rows), rows["(not given)"]["cases"]) == (40, 1)
        assert rows["alone"]["auc"]["estimate"] is rows["<i>0"]["auc"]["estimate"] is None


def test_one_site_or_a_site_for_each_class_claims_nothing(tmp_path):
    table = study(4, confounded=False)
    alone = train(tmp_path, "--feature=?", "--site=site", cases=table.assign(site="here")).model
    assert alone["sites"]["within_site_auc"]["estimate"] == pytest.approx(alone["performance"]["auc"]["estimate"])
    assert alone["sites"]["leave_one_site_out_auc"]["estimate"] is None
    apart = train(
        tmp_path, "--feature=?", "--site=site", "--label=diagnosis", cases=table.assign(site=table.diagnosis)
    ).model
    assert apart["sites"]["within_site_auc"]["estimate"] is None
    assert "No site has both" in " ".join(apart["cautions"])


def test_the_site_caution_comes_before_the_single_feature_caution(tmp_path):
    noise = dict(zip("bde", np.random.default_rng(0).normal(size=(3, 300)), strict=True))
    first, second, *_ = train(
        tmp_path, "--feature=?", "--site=site", cases=study(1, confounded=True).assign(**noise)
    ).model["cautions"]
    assert "recognising the site" in first
    assert "'a' alone gives" in second
