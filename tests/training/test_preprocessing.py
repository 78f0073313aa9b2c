"""Missing values, winsorising, and models that need only their active features."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cytorisk
from tests.servers import Server
from tests.support import X, Y, one_line, parse_csv, run
from tests.training_runs import train, try_training
from training.data.sample import Sample
from training.selection.cross_validation import Splits, cross_validate
from training.settings import Settings

pytestmark = pytest.mark.usefixtures("no_figures")
NAMES = [f"original_glcm_f{j}" for j in range(40)]
INFER = "/v2/models/cytorisk/infer"


def radiomics(seed, gaps=0.0, n=120):
    """Heavy tails, six features that matter, and the other columns of a raw export."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 2
    values = rng.standard_t(4, (n, 40)) + 12 + 1.1 * y[:, None] * (np.arange(40) < 6)
    table = pd.DataFrame(np.where(rng.random((n, 40)) < gaps, np.nan, values), columns=NAMES)
    rare = np.where(np.arange(n) % 4, rng.random(n), np.nan)
    return table.assign(id=[f"c{k}" for k in range(n)], label=y, general_info_Version="v1.2", original_rare=rare)


CHOSEN = ["--feature=*", "--malignant=1"]


def trained(folder, table, *options):
    result = train(folder, *CHOSEN, "--bootstrap=8", *options, cases=table)
    file = result.model
    active = [name for name, coefficient in zip(NAMES, file["coefficients"], strict=True) if coefficient]
    assert 4 <= len(active) < 30
    path, rows = folder / "model.json", json.loads(table.to_json(orient="records", double_precision=15))
    model = cytorisk.load_model(path)
    return SimpleNamespace(path=path, file=file, active=active, table=table, rows=rows, model=model, log=result.stderr)


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("sparse"), radiomics(0))


@pytest.fixture(scope="module")
def robust(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("robust"), radiomics(1, 0.03), "--impute", "--winsorize=0.05")


@pytest.fixture(scope="module")
def served(sparse):
    with Server(model=sparse.path, record=sparse.path.with_name("record.db")) as server:
        yield server


def codes(issues):
    return [issue["code"] if isinstance(issue, dict) else issue.code for issue in issues]


def by_hand(file, table):
    return expit(file["intercept"] + table[NAMES].to_numpy() @ file["coefficients"])


class Winsorizer(TransformerMixin, BaseEstimator):
    def fit(self, values, y=None):
        self.limits_ = np.nanquantile(values, [0.05, 0.95], axis=0)
        return self

    def transform(self, values):
        return np.clip(values, *self.limits_)


def pipeline(values, y, lambda_):
    lasso = LogisticRegression(alpha=lambda_ * len(y), l1_ratio=1, solver="saga", tol=1e-10, max_iter=100_000)
    return make_pipeline(Winsorizer(), SimpleImputer(strategy="median"), StandardScaler(), lasso).fit(values, y)


def test_the_probabilities_match_an_independent_pipeline(robust):
    oracle = pipeline(robust.table[NAMES].to_numpy(), robust.table.label, robust.file["lambda"])
    new = radiomics(2, 0.03)
    found = robust.model.predict_frame(new).malignancy_probability
    assert_allclose(found, oracle.predict_proba(new[NAMES].to_numpy())[:, 1], atol=1e-6)


def test_each_fold_learns_its_medians_and_limits_from_its_training_rows_alone():
    table, folds = radiomics(3, 0.05), np.arange(120) // 24
    values, y, grid = table[NAMES].to_numpy(), table.label.to_numpy() > 0, np.geomspace(0.2, 0.05, 5)
    changed = np.where((folds == 0)[:, None], values * 1000, values)
    before, after = (
        cross_validate(
            Sample.unweighted(one, y), Splits.of(folds[None]), grid, Settings(impute=True, winsorize=0.05)
        ).repeats[0]
        for one in (values, changed)
    )
    for fold in (before[0], after[0]):
        steps = fold.path.preprocessing
        assert_allclose([steps.low, steps.fill, steps.high], np.nanquantile(values[24:], [0.05, 0.5, 0.95], axis=0))
    assert (before[0].path.coefficients == after[0].path.coefficients).all()
    assert (before[1].path.preprocessing.high < after[1].path.preprocessing.high).all()
    held_out = pipeline(values[24:], y[24:], grid[-1]).predict_proba(values[:24])[np.arange(24), y[:24] * 1]
    assert before[0].deviances[-1] == pytest.approx(-2 * np.log(held_out).mean(), abs=1e-6)


def test_the_coefficients_route_and_the_file_let_anyone_recompute_an_answer(robust):
    def recompute(fit, steps, case):
        total = fit["intercept"]
        for name, coefficient in zip(NAMES, fit["coefficients"], strict=True):
            if coefficient:
                value = steps[name]["fill"] if case[name] is None else case[name]
                total += coefficient * min(max(value, steps[name]["clip_low"]), steps[name]["clip_high"])
        return expit(total)

    with Server(model=robust.path) as server:
        shown = server.http.get("/model/coefficients").json()
        answers = server.http.post("/predict/batch", json=robust.rows).json()["results"]
    rows = {row["name"]: row for row in shown["coefficients"]}
    fit = {"intercept": shown["intercept"], "coefficients": [row["coefficient"] for row in rows.values()]}
    for case, answer in zip(robust.rows, answers, strict=True):
        served = recompute(fit, rows, case)
        refits = [recompute(one, one["preprocessing"], case) for one in robust.file["bootstrap_fits"]]
        assert answer["malignancy_probability"] == pytest.approx(served)
        assert answer["interval"] == pytest.approx([min(served, *refits), max(served, *refits)])
        parts = sum(part["contribution"] for part in answer["active_features"])
        assert expit(answer["baseline_log_odds"] + parts) == pytest.approx(served)
    assert len({one["preprocessing"][NAMES[0]]["fill"] for one in robust.file["bootstrap_fits"][:4]}) > 1


def test_only_the_active_features_are_required_in_any_form(sparse, served):
    expected, few = by_hand(sparse.file, sparse.table), sparse.table[["id", *sparse.active]]
    blanked = sparse.table.assign(**dict.fromkeys(set(NAMES) - set(sparse.active), np.nan))
    assert served.http.get("/model").json()["required_features"] == sparse.active
    for table in (sparse.table, few, blanked):
        records = json.loads(table.to_json(orient="records", double_precision=15))
        for body in (
            json.dumps(records),
            json.dumps([{"features": row} for row in records]),
            table.to_csv(na_rep="NA"),
        ):
            results = served.http.post("/predict/batch", content=body).json()["results"]
            assert_allclose([result["malignancy_probability"] for result in results], expected)
        assert_allclose(sparse.model.predict_frame(table).malignancy_probability, expected)
    assert served.http.post("/predict", json=sparse.rows[3]).json()["id"] == "c3"
    matrix = blanked[NAMES].to_numpy()
    whole = {"name": "features", "datatype": "FP64", "shape": matrix.shape, "data": matrix.ravel().tolist()}
    named = [{"name": name, "datatype": "FP64", "shape": [120], "data": list(few[name])} for name in sparse.active]
    for inputs in ([whole], named):
        outputs = served.http.post(INFER, content=json.dumps({"inputs": inputs})).json()["outputs"]
        assert_allclose(outputs[0]["data"], expected)
        assert outputs[2]["data"] == [None] * 240


def test_what_is_still_an_error(sparse):
    case, spare = sparse.rows[0], next(name for name in NAMES if name not in sparse.active)
    usual, wild = sparse.model.predict_batch([case, case | {spare: 1e9}])
    assert (wild.malignancy_probability, codes(wild.warnings)) == (usual.malignancy_probability, ["no_interval"])
    for changes, code in (
        ({spare: "high"}, "not_a_number"),
        ({"original_glcm_f99": 1.0}, "unknown_feature"),
        ({sparse.active[0]: None}, "empty_value"),
        ({sparse.active[0]: float("nan")}, "not_finite"),
        ({sparse.active[0]: 1e9}, "excessive_value"),
    ):
        with pytest.raises(cytorisk.InputError) as refusal:
            sparse.model.predict(case | changes)
        assert codes(refusal.value.errors) == [code]
    lacking = sparse.table.drop(columns=sparse.active[0]).to_csv()
    assert f"{sparse.active[0]}: missing" in run("predict", "-", "--model", sparse.path, input=lacking).stderr


def test_an_interval_needs_the_features_of_the_bootstrap_fits(sparse, served):
    few = {name: sparse.rows[0][name] for name in sparse.active}
    whole, short = (served.http.post("/predict", json=case).json() for case in (sparse.rows[0], few))
    assert (whole["interval"] is None, whole["warnings"]) == (False, [])
    assert (short["interval"], codes(short["warnings"])) == (None, ["no_interval"])
    assert served.http.post("/predict/batch?detail=false", json=few).json()["results"][0]["warnings"] == []
    (row,) = parse_csv(served.http.post("/predict/batch", json=few, headers={"Accept": "text/csv"}).text)
    assert (row["interval_low"], row["interval_high"], "[no_interval]" in row["warnings"]) == ("", "", True)
    assert 'cytorisk_warnings_total{code="no_interval"} 0.0' not in served.http.get("/metrics").text


def test_a_wild_optional_value_costs_the_interval_unless_it_is_clipped(sparse, robust):
    def answers(trained, widths):
        """For the first case, and for it with a feature that only bootstrap fits use moved above its range."""
        used = np.any([fit["coefficients"] for fit in trained.file["bootstrap_fits"]], axis=0)
        name = next(name for name in np.array(NAMES)[used].tolist() if name not in trained.active)
        column, case = trained.table[name], trained.rows[0]
        moved = case | {name: column.max() + widths * (column.max() - column.min())}
        return name, *trained.model.predict_batch([case, moved])

    name, usual, wild = answers(sparse, 10.1)
    assert wild.malignancy_probability == usual.malignancy_probability
    assert (wild.interval, wild.borderline, codes(wild.warnings)) == (None, False, ["no_interval"])
    assert f"far outside the training range of '{name}'" in wild.warnings[0].message
    for _, usual, kept in (answers(sparse, 9.9), answers(robust, 1000)):
        assert (kept.interval is None, kept.warnings) == (False, usual.warnings)


def test_the_record_of_sparse_cases_can_be_evaluated_and_adapted(sparse, served, tmp_path):
    new = radiomics(4).assign(id=[f"new{k}" for k in range(120)])
    served.http.post("/predict/batch", content=new[["id", *sparse.active]].to_csv(index=False))
    export = run("records", sparse.path.with_name("record.db")).stdout
    last, spare = parse_csv(export)[-1], next(name for name in NAMES if name not in sparse.active)
    assert (last[spare], last["interval_low"], float(last[sparse.active[0]])) == ("", "", new[sparse.active[0]][119])
    new[["id", "label"]].to_csv(tmp_path / "list.csv", index=False)
    options = ["-", "--model", sparse.path, "--labels", tmp_path / "list.csv", "--malignant=1"]
    checked = run("evaluate", *options, input=export)
    assert (checked.exit_code, "on 120 cases" in checked.stdout, spare in checked.stdout.split()) == (0, True, False)
    assert "no stability intervals" in one_line(run("adapt", *options, "--out", tmp_path, input=export).stdout)
    assert list(cytorisk.load_model(tmp_path / "model.json").predict(new[sparse.active])[0].warnings) == []


def test_imputed_values_are_warned_of_and_limited(robust):
    case = radiomics(1).iloc[0][NAMES].to_dict()
    half, spare = len(robust.active) // 2, [name for name in NAMES if name not in robust.active]
    one = robust.model.predict(case | {robust.active[0]: None, spare[0]: None})
    assert [(issue.field, issue.code) for issue in one.warnings] == [(robust.active[0], "imputed_value")]
    assert one.interval is not None
    many = robust.model.predict({name: case[name] for name in robust.active[half:]})
    assert (codes(many.warnings), many.interval) == (["imputed_value"] * half + ["no_interval"], None)
    for lacking in (
        {name: case[name] for name in robust.active[half + 1 :]},
        case | dict.fromkeys(robust.active[: half + 1]),
    ):
        with pytest.raises(cytorisk.InputError) as refusal:
            robust.model.predict(lacking)
        assert set(codes(refusal.value.errors)) == {"missing_feature"}


def test_a_range_warning_looks_at_the_value_as_sent(robust):
    case, name = radiomics(1).iloc[0][NAMES].to_dict(), robust.active[0]
    top, beyond = (robust.model.predict(case | {name: robust.table[name].max() + more}) for more in (0, 5))
    assert top.malignancy_probability == beyond.malignancy_probability
    assert (codes(top.warnings), codes(beyond.warnings)) == ([], ["outside_training_range"])


def test_adapt_carries_the_limits_and_fill_values_to_the_new_scale(robust, tmp_path):
    local = robust.table.assign(**{name: robust.table[name] * 1000 for name in NAMES})
    options = ["--model", robust.path, "--malignant=1", "--out", tmp_path]
    assert run("adapt", "-", *options, input=local.to_csv(index=False)).exit_code == 0
    here, there = (
        cytorisk.load_model(tmp_path / "model.json").predict_frame(local),
        robust.model.predict_frame(robust.table),
    )
    for column in ("malignancy_probability", "interval_low", "interval_high"):
        assert_allclose(here[column], there[column], rtol=1e-9)


def test_missing_values_are_reported_by_column_and_both_remedies_work(tmp_path):
    table = radiomics(5)
    table.loc[:19, NAMES[7]], table.loc[50, NAMES[9]], table.loc[99, NAMES[:30]] = np.nan, np.nan, np.nan
    refusal = try_training(tmp_path, *CHOSEN, cases=table)
    assert refusal.exit_code == 2
    for text in (
        "'original_rare': missing in more than 20% of the rows",
        "values are missing in 22 of 120 rows",
        f"{NAMES[7]}: missing in 20 rows (2, 3, 4, 5, 6, …)",
        "most of the features are missing in 1 row (101)",
        "with --skip-bad-rows, or fill in the training medians with --impute",
    ):
        assert text in refusal.stderr
    assert len(refusal.stderr.splitlines()) < 16
    for remedy, cases in (("--skip-bad-rows", 98), ("--impute", 119)):
        result = try_training(tmp_path, *CHOSEN, remedy, cases=table)
        assert "most of the features are missing in 1 row (101)" in result.stderr
        assert f"trained on {cases} cases" in result.stdout
        assert f"The model was made without {120 - cases} row" in result.stdout


def test_a_few_complete_rows_are_not_called_copies_of_the_label(tmp_path):
    table = radiomics(6).assign(original_rare=np.where(np.arange(120) < 6, 0.5, np.nan))
    result = try_training(tmp_path, *CHOSEN, "--feature=original_rare", "--skip-bad-rows", cases=table)
    assert "original_rare: missing in 114 rows" in result.stderr
    assert "too few cases" in result.stderr


def test_wdbcs_features_are_never_imputed(tmp_path):
    result = run("train", "--impute", "--out", tmp_path)
    assert (result.exit_code, "--feature '*'" in result.stderr) == (2, True)


def test_columns_of_a_few_whole_values_get_a_note(tmp_path):
    table = radiomics(7).assign(margin=np.arange(120) % 5 + 1, smoker=np.arange(120) // 60)
    assert (
        "only a few integer values occur in 'margin'. They are treated as magnitudes"
        in try_training(tmp_path, *CHOSEN, cases=table).stderr
    )


@pytest.mark.usefixtures("slow")
def test_winsorising_keeps_a_mistyped_value_from_turning_a_confident_cancer_benign(tmp_path):
    run("train", "--winsorize=0.05", "--bootstrap=0", "--test-fraction=0.2", "--out", tmp_path)
    turned = []
    for model in (cytorisk.load_model(), cytorisk.load_model(tmp_path / "model.json")):
        confident = X[Y & (np.array([one.malignancy_probability for one in model.predict(X)]) > 0.99)]
        assert len(confident) > 100
        answers = model.predict_batch(list(confident * np.where(np.arange(30) == 11, 10, 1)))
        turned.append(sum(getattr(one, "classification", None) == "benign" for one in answers))
    assert turned == [17, 0]


@pytest.mark.parametrize("change", [{"fill": 0.0}, {"clip_high": 99.0}])
def test_a_changed_fill_value_or_limit_is_damage(robust, tmp_path, change):
    steps = robust.file["preprocessing"]
    damaged = robust.file | {"preprocessing": steps | {NAMES[0]: steps[NAMES[0]] | change}}
    (tmp_path / "model.json").write_text(json.dumps(damaged))
    with pytest.raises(cytorisk.ModelFileError, match="do not match its model_id"):
        cytorisk.load_model(tmp_path / "model.json")


@pytest.mark.parametrize("options", [["--refit"], ["--prune=0.4"], ["--criterion=auc"], ["--winsorize=0"]])
def test_imputing_works_with_the_other_options(tmp_path, options):
    table = radiomics(8, 0.05)
    assert try_training(tmp_path, *CHOSEN, "--impute", *options, cases=table).exit_code == 0
    assert cytorisk.load_model(tmp_path / "model.json").predict_frame(table).malignancy_probability.notna().all()
