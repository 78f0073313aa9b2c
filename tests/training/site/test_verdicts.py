"""What `evaluate` and `adapt` say at simulated sites whose truth is known, and the report of a check."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

import cytorisk
from benchmarks.populations import Study, like_radiomics
from cytorisk.features.feature_set import own_features
from cytorisk.model.file import read_model_file
from tests.support import one_line, run
from tests.training_runs import train
from training.data.dataset import Dataset
from training.site.evaluate import check_site

pytestmark = pytest.mark.usefixtures("no_figures")
NAMES = ["<i>x0</i>", *(f"x{j}" for j in range(1, 24))]


def draw(malignant, benign, seed, **options):
    sample = like_radiomics(Study(malignant, benign), np.random.default_rng(seed), **options)
    return replace(sample, X=sample.X[:, : len(NAMES)])


def write(path, sample, **columns):
    table = pd.DataFrame(sample.X, columns=NAMES).assign(diagnosis=np.where(sample.y, "M", "B"), **columns)
    table.to_csv(path, index=False)
    return path


def trained(folder, sample):
    return train(folder, write(folder / "cases.csv", sample), "--feature=*", "--sensitivity=0.8").path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("site"), draw(160, 240, 0))


def check(path, sample):
    return check_site(read_model_file(path), Dataset(sample, own_features(NAMES)))


def test_sites_with_noisier_measurements_rarely_pass_and_sound_ones_do(path):
    passed = {"sound": 0, "noisier": 0}
    for seed in range(1, 21):
        sample = draw(24, 36, seed)
        noise = 1.5 * sample.X.std(axis=0) * np.random.default_rng(seed).normal(size=sample.X.shape)
        passed["sound"] += check(path, sample).verdict == "PASSED"
        passed["noisier"] += check(path, replace(sample, X=sample.X + noise)).verdict == "PASSED"
    assert passed["sound"] >= 16
    assert passed["noisier"] <= 3


def test_a_weak_model_does_not_pass_where_it_may_be_no_better_than_chance(tmp_path):
    weak, sample = trained(tmp_path, draw(300, 300, 0, distance=0.7)), draw(100, 100, 1, distance=0.35)
    found = check(weak, sample)
    assert 0.5 < found.performance.auc.estimate < 0.62
    assert found.verdict == "INCONCLUSIVE"
    assert "could be below 0.55" in found.reasons[0]


def test_a_rarer_cancer_draws_the_advice_that_removes_the_caution(path, tmp_path):
    sample = draw(30, 270, 1)
    (caution,) = check(path, sample).cautions
    assert "too high" in caution
    assert "adapt --prevalence" in caution
    run("adapt", "--prevalence=0.1", "--model", path, "--out", tmp_path)
    assert check(tmp_path / "model.json", sample).cautions == []


def test_another_cause_of_miscalibration_draws_no_such_advice(path):
    sample = draw(120, 180, 1)
    (caution,) = check(path, replace(sample, X=sample.X * 1.2)).cautions
    assert "does not explain the error" in caution
    assert "--prevalence" not in caution


def test_a_pure_scale_error_is_adapted_at_another_prevalence_and_shown_beside_the_original(tmp_path):
    rare, local = trained(tmp_path, draw(120, 880, 0)), draw(250, 250, 1)
    local = replace(local, X=local.X * 0.7)
    result = run("adapt", write(tmp_path / "local.csv", local), "--model", rare, "--out", tmp_path / "new")
    assert "original, same cases" in result.stdout
    assert "did not help" not in one_line(result.stdout)
    original = json.loads((tmp_path / "new/model.json").read_text())["adaptation"]["parent_performance"]
    probabilities = [answer.malignancy_probability for answer in cytorisk.load_model(rare).predict(local.X)]
    assert original["log_loss"]["estimate"] == pytest.approx(log_loss(local.y, probabilities))
    assert f"<td>{original['log_loss']['estimate']:.3f} " in (tmp_path / "new/report.html").read_text()


def test_adapting_to_easier_cases_is_cautioned(path, tmp_path):
    sample, model = draw(20, 280, 1), read_model_file(path)
    gap = np.subtract(model.data.malignant.means, model.data.benign.means)
    easier = replace(sample, X=sample.X - 0.3 * np.outer(~sample.y, gap))
    result = run("adapt", write(tmp_path / "local.csv", easier), "--model", path, "--out", tmp_path)
    assert "Adapting did not help on the local cases: the log-loss goes from" in one_line(result.stdout)


def test_the_report_has_the_verdict_the_figures_and_the_users_text_as_text(path, tmp_path, monkeypatch):
    monkeypatch.undo()  # draw the figures
    sample, report = draw(60, 90, 1), tmp_path / "new/check.html"
    cases = write(tmp_path / "cases.csv", sample, site=["<b>North", "South"] * 75)
    run("evaluate", cases, "--model", path, "--site=site", "--report", report)
    html = report.read_text()
    auc = roc_auc_score(
        sample.y, [answer.malignancy_probability for answer in cytorisk.load_model(path).predict(sample.X)]
    )
    assert f"<td>AUC</td><td>{auc:.3f} " in html
    assert [html.count(part) for part in ("PASSED</h1>", "<img", "&lt;b&gt;North", "<b>", "<i>")] == [1, 4, 1, 0, 0]
    assert "&lt;i&gt;x0" in html
    run("evaluate", cases, "--model", path, "--site=site", "--unlabelled", "--report", report)
    html = report.read_text()
    assert [html.count(part) for part in ("<img", "<td>AUC", "Predictions by site", 'id="shifts"')] == [1, 0, 1, 1]


def test_the_report_works_for_one_class(path, tmp_path):
    cancers = write(tmp_path / "cases.csv", draw(40, 0, 1), site="North")
    assert run("evaluate", cancers, "--model", path, "--site=site", "--report", tmp_path / "a.html").exit_code == 0
    assert "INCONCLUSIVE</h1>" in (tmp_path / "a.html").read_text()
