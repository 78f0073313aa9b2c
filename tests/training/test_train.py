import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import LocalCluster
from scipy.special import expit

import cytorisk
from cytorisk.model.file import BUNDLED_MODEL
from tests.servers import Server, clean_environment
from tests.support import (
    CYTORISK,
    LETTERS,
    NAMES,
    ROOT,
    X,
    Y,
    as_text,
    expected,
    named,
    one_line,
    parse_csv,
    run,
    table_rows,
)
from tests.training_runs import train


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The default `cytorisk train`, and `predict` with its model, run once."""
    folder, cases = tmp_path_factory.mktemp("trained"), ROOT / "training/data/wdbc.csv"
    script = '"$0" train && "$0" predict "$1" --model model/model.json > results.csv'
    command = ["sh", "-c", script, CYTORISK, cases]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=clean_environment())
    assert done.returncode == 0, done.stderr
    files = {"model": "model/model.json", "report": "model/report.html", "results": "results.csv"}
    return SimpleNamespace(
        stdout=done.stdout, stderr=done.stderr, **{key: folder / name for key, name in files.items()}
    )


def test_the_default_model_scores_the_table(trained):
    results = parse_csv(trained.results.read_text())
    assert [float(row["malignancy_probability"]) for row in results] == pytest.approx(expected(X), abs=1e-5)


def test_a_newly_trained_model_serves_what_its_coefficients_say(trained):
    with Server("--model", trained.model) as server, ThreadPoolExecutor(8) as pool:
        model = server.http.get("/model/coefficients").json()
        cases = [{"id": row, "features": named(row)} for row in range(569)]
        answers = list(pool.map(lambda case: server.http.post("/predict", json=case).json(), cases))
        assert server.http.post("/predict/batch", json={"cases": cases}).json()["results"] == [
            answer | {"status": "scored"} for answer in answers
        ]
    rows = model["coefficients"]
    recomputed = expit(model["intercept"] + X @ [row["coefficient"] for row in rows])
    assert [row["name"] for row in rows] == NAMES
    assert [answer["id"] for answer in answers] == list(range(569))
    assert np.abs([answer["malignancy_probability"] for answer in answers] - recomputed).max() < 1e-9
    assert model["active_features"] == [row["name"] for row in rows if row["coefficient"]]
    for row, sd in zip(rows, X.std(axis=0), strict=True):
        assert row["odds_ratio_per_sd"] == pytest.approx(np.exp(row["coefficient"] * sd))
    fits = json.loads(trained.model.read_text())["bootstrap_fits"]
    kept = np.mean([np.array(fit["coefficients"]) != 0 for fit in fits], axis=0)
    assert [row["selection_frequency"] for row in rows] == pytest.approx(kept)


def test_retraining_gives_the_bundled_models_answers(trained):
    again, bundled = (cytorisk.load_model(path).predict(X) for path in (trained.model, None))
    for new, old in zip(again, bundled, strict=True):
        assert new.malignancy_probability == pytest.approx(old.malignancy_probability, abs=1e-5)
        assert new.interval == pytest.approx(old.interval, abs=1e-5)
        assert (new.classification, new.borderline) == (old.classification, old.borderline)
    new, old = (json.loads(path.read_text()) for path in (trained.model, BUNDLED_MODEL))
    for field in ("settings", "limits", "intended_use", "threshold_reason", "validation", "cautions"):
        assert new[field] == old[field]
    assert new["data"]["sha256"] == old["data"]["sha256"]


def test_the_default_model_performs_as_an_independent_run_did(trained):
    model = json.loads(trained.model.read_text())
    independent = {"auc": (0.993, 0.003), "log_loss": (0.09, 0.015), "sensitivity": (0.974, 0.01)}
    for name, (value, tolerance) in (independent | {"specificity": (0.943, 0.015)}).items():
        assert model["performance"][name]["estimate"] == pytest.approx(value, abs=tolerance)
    assert 0.14 < model["threshold"] < 0.39
    assert model["full_model"]["separation"] == "complete"
    assert len(model["bootstrap_fits"]) == 200
    assert 0.07 < np.mean([case.borderline for case in cytorisk.load_model(trained.model).predict(X)]) < 0.14


def test_progress_goes_to_standard_error_and_the_summary_to_standard_output(trained):
    for stage in ("Choosing lambda: 100%", "Validating: 100%", "Bootstrapping: 100%", "Drawing the report"):
        assert stage in trained.stderr
        assert stage not in trained.stdout
    for fact in ("Lambda 0.00", "active features", "AUC 0.99", "guarantee is approximate"):
        assert fact in one_line(trained.stdout)


@pytest.mark.usefixtures("slow")
def test_the_seed_changes_the_model_and_jobs_do_not(tmp_path):
    small = ["--repeats", 1, "--bootstrap", 6]
    one, two, other = (
        train(tmp_path, *small, *options).model for options in (["--jobs", 1], ["--jobs", 2], ["--seed", 1])
    )
    assert one == two
    assert other["model_id"] != one["model_id"]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.usefixtures("slow")
def test_a_dask_cluster_gives_the_same_model(tmp_path, all_resamples):
    small, local = ["--repeats", "1", "--bootstrap", "6"], "127.0.0.1:0"
    addresses = {"host": "127.0.0.1", "dashboard_address": local, "worker_dashboard_address": local}
    with LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
        command = [CYTORISK, "train", *small, "--dask", cluster.scheduler_address, "--out", tmp_path / "far"]
        subprocess.run(command, check=True)
        assert cluster.scheduler.n_tasks >= 3
    assert json.loads((tmp_path / "far/model.json").read_text()) == train(tmp_path, *small).model


@pytest.mark.usefixtures("slow")
def test_shuffled_labels_give_a_model_that_says_it_is_no_use(tmp_path):
    labels = np.random.default_rng(0).permutation(LETTERS)
    result = train(tmp_path, "--repeats", 2, "--bootstrap", 4, cases=as_text(table_rows(X, diagnosis=labels)))
    summary = one_line(result.stdout)
    model = result.model
    assert model["performance"]["auc"]["estimate"] == pytest.approx(0.5, abs=0.06)
    assert "is uninformative" in summary
    assert "is uninformative" in model["cautions"][0]
    assert "of benign cases as malignant" in " ".join(model["cautions"])


@pytest.mark.usefixtures("slow")
def test_with_few_cancers_it_says_what_sensitivity_they_support(tmp_path):
    rows = np.concatenate([np.flatnonzero(Y)[:7], np.flatnonzero(~Y)[:40]])
    ids = [f"patient{row}" for row in rows]
    result = train(
        tmp_path, "--repeats", 5, "--bootstrap", 20, cases=as_text(table_rows(X[rows], id=ids, diagnosis=LETTERS[rows]))
    )
    summary = one_line(result.stdout)
    model = result.model
    assert f"7 cancers can support a sensitivity of only {0.05 ** (1 / 7):.3f}." in summary
    assert "At least 59 are required for a sensitivity of 0.95" in summary
    assert "the lowest score" in model["threshold_reason"]
    assert "can support" in " ".join(model["cautions"])
    assert not re.search(r"patient\d", json.dumps(model))


def test_the_papers_options_work_together(tmp_path):
    options = ["--prune", 0.9, "--criterion", "minimax-auc", "--one-se", "--refine", "--refit", "--alpha", 0.9]
    result = train(tmp_path, *options, "--test-fraction", 0.2, "--threshold", 0.5)
    summary = one_line(result.stdout)
    model = result.model
    assert model["threshold"] == 0.5
    assert model["coefficients"][0] == model["coefficients"][22] == 0
    assert "hold-out of 113 cases" in summary
    assert "log-loss" in model["cautions"][0]


@pytest.mark.usefixtures("slow")
def test_a_separated_refit_is_never_served(tmp_path):
    clear = np.abs(X[:, 20] - 16.5) > 3.5
    labels = np.where(X[clear, 20] > 16.5, "M", "B")
    result = train(tmp_path, "--refit", cases=as_text(table_rows(X[clear], diagnosis=labels)))
    summary = one_line(result.stdout)
    model = result.model
    assert "penalised coefficients are used instead" in summary
    assert (
        model["coefficients"]
        == train(tmp_path, cases=as_text(table_rows(X[clear], diagnosis=labels))).model["coefficients"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["missing.csv"], "missing.csv: No such file"),
        (["--folds", 300], "212 malignant and 357 benign"),
        (["--test-fraction", 0.001], "fewer than 2"),
        (["--threshold", "nan"], "must be a number"),
        (["--sensitivity", 95], "not in the range"),
        (["--jobs", 0], "must not be 0"),
        (["--dask", "nonsense://127.0.0.1:1"], "cannot reach a Dask scheduler"),
    ],
)
def test_a_mistake_is_a_message_and_writes_nothing(tmp_path, options, message):
    result = run("train", "--out", tmp_path, *options)
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr


def test_a_glob_works_on_the_bundled_cases(tmp_path):
    model = train(tmp_path, "--feature", "radius_*").model
    assert model["features"] == ["radius_mean", "radius_se", "radius_worst"]
    assert model["scaling"]["means"] == pytest.approx(X[:, ::10].mean(axis=0))
    assert "Wisconsin" in model["data"]["source"]
    assert "from 3 measurements" in model["intended_use"]


def test_a_table_without_the_thirty_gets_one_message_that_names_the_option():
    result = run("train", "-", input="age,bmi,diagnosis\n48,23.5,M\n51,20.1,B\n")
    assert (result.exit_code, result.stderr.count("\n"), "--feature" in result.stderr) == (2, 1, True)


def test_one_feature_and_a_constant_column_train_and_the_constant_refuses_nothing(tmp_path):
    rows = [
        ["size", "batch", "diagnosis"],
        *([size, 0.1, letter] for size, letter in zip(X[:, 20], LETTERS, strict=True)),
    ]
    alone = train(tmp_path, "--feature", "size", cases=as_text(rows)).model
    model = train(tmp_path, "--feature", "*", cases=as_text(rows)).model
    assert model["coefficients"] == pytest.approx([*alone["coefficients"], 0], abs=0)
    assert cytorisk.load_model(tmp_path / "model.json").predict([30, 1e9]).classification == "malignant"


@pytest.mark.usefixtures("slow")
def test_more_columns_than_cases_train_and_the_report_shows_the_few_that_matter(tmp_path):
    values = np.random.default_rng(0).normal(size=(120, 2000))
    labels = np.where(values[:, 7] - values[:, 1999] > 0, "M", "B")
    rows = [
        ["diagnosis", *(f"gene {j}" for j in range(2000))],
        *([label, *row] for label, row in zip(labels, values.round(3).tolist(), strict=True)),
    ]
    model = train(tmp_path, "--feature", "gene *", cases=as_text(rows)).model
    assert (np.argmax(model["coefficients"]), np.argmin(model["coefficients"]), model["full_model"]) == (7, 1999, None)
    shown = set(re.findall(r"gene \d+", (tmp_path / "report.html").read_text().partition("<details")[0]))
    active = set(model["required_features"])
    assert "gene 1999" in active <= shown
    assert len(shown) <= max(30, len(active)) + 1  # the best single feature may be another


def test_skipped_rows_are_counted_on_the_card_by_class(tmp_path):
    rows = table_rows(X, diagnosis=LETTERS)
    rows[1][3], rows[2][3], rows[20][3], rows[30][0] = "", "?", "-1", ""
    assert "4 invalid rows" in run("train", "-", input=as_text(rows)).stderr
    model = train(tmp_path, "--skip-bad-rows", cases=as_text(rows)).model
    assert (model["data"]["cases"], model["data"]["left_out"]) == (565, {"malignant": 2, "benign": 1, "unlabelled": 1})
    assert "2 malignant, 1 benign" in model["cautions"][-1]


@pytest.mark.usefixtures("slow")
def test_repeated_ids_with_labels_by_coin_show_no_skill(tmp_path):
    rng, patients = np.random.default_rng(0), np.arange(100).repeat(5)
    near = X[patients] * np.tile(rng.normal(1, 0.002, (500, 10)), 3)
    rows = table_rows(near, id=patients, diagnosis=rng.choice(["M", "B"], 100)[patients])
    model = train(tmp_path, "--repeats", 2, cases=as_text(rows)).model
    assert model["performance"]["auc"]["estimate"] == pytest.approx(0.5, abs=0.1)


def test_non_negative_keeps_every_fit_at_or_above_zero(tmp_path):
    model = train(tmp_path, "--repeats", 1, "--bootstrap", 4, "--non-negative").model
    assert min(min(fit["coefficients"]) for fit in [model, *model["bootstrap_fits"]]) == 0
    assert model["performance"]["auc"]["estimate"] > 0.98
