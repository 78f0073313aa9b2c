"""Each cause of a failed check gets its own next step, and every output gives the same findings."""

import html
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.support import one_line, run
from tests.training_runs import train

pytestmark = pytest.mark.usefixtures("no_figures")
SETTINGS = "diagnostics_Configuration_Settings"
NUMPY = "diagnostics_Versions_Numpy"
MEASURED = [f"original_glcm_{name}" for name in ("Contrast", "Idm", "Imc1", "JointEnergy")]


def simulate(count, seed, *, halo=0.2, bin_width=25):
    """Two cases in five are cancers, which have larger measurements, and more often a halo."""
    rng = np.random.default_rng(seed)
    y = np.arange(count) % 5 < 2
    cases = pd.DataFrame(rng.normal(10 + 1.3 * y[:, None], size=(count, 4)), columns=MEASURED)
    return cases.assign(
        id=[f"{seed}-{k}" for k in range(count)],
        diagnosis=np.where(y, "M", "B"),
        halo=rng.binomial(1, halo + 0.25 * y),
        **{SETTINGS: repr({"binWidth": bin_width}), NUMPY: "1.26.4"},
    )


def scaled(cases, factor):
    return cases.assign(**{name: cases[name] * factor for name in MEASURED})


def shuffled(cases):
    """The measurements keep their means over all cases, and no longer say anything about a case."""
    return cases.assign(**{name: np.random.default_rng(0).permutation(cases[name]) for name in MEASURED})


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("training.report.figures.draw", lambda *_: b"")
        return train(tmp_path_factory.mktemp("model"), "--feature=*", cases=simulate(600, 0)).path


@pytest.fixture
def evaluate(model, tmp_path):
    def evaluate(cases, *options, model=model):
        cases.to_csv(tmp_path / "cases.csv", index=False)
        result = run("evaluate", tmp_path / "cases.csv", "--model", model, "--json", tmp_path / "check.json", *options)
        assert result.exit_code in (0, 1), result.stderr
        check = json.loads((tmp_path / "check.json").read_text())
        return check | {"stdout": one_line(result.stdout), "stderr": result.stderr}

    return evaluate


@pytest.fixture
def adapt(model, tmp_path):
    def adapt(cases):
        result = run("adapt", "-", "--model", model, "--out", tmp_path / "new", input=cases.to_csv(index=False))
        assert result.exit_code == 0, result.stderr
        return [one_line(part) for part in result.stdout.split("\n\n")], tmp_path / "new/model.json"

    return adapt


def classified_malignant(model, cases):
    answers = cytorisk.load_model(model).predict_frame(cases)
    return (answers.classification == "malignant").to_numpy()


def test_a_sound_site_passes_and_is_compared_with_development(evaluate, model):
    check = evaluate(simulate(200, 1))
    card = json.loads(model.read_text())
    assert check["verdict"] == "PASSED"
    assert check["causes"] == []
    assert check["performance"].keys() == card["performance"].keys()
    here = check["performance"]["auc"]["estimate"]
    before = card["performance"]["auc"]["estimate"]
    assert f"The AUC is {here:.2f} here, and was {before:.2f} in development" in check["reasons"][0]
    assert "these cases development" in check["stdout"]
    assert "validation" not in check["stdout"]


def test_the_terminal_the_report_and_the_json_give_the_same_findings_and_one_next_step(evaluate, model, tmp_path):
    cases = scaled(simulate(200, 1), 0.8)
    cases.loc[:29, MEASURED[0]] = np.nan
    check = evaluate(cases, "--report", tmp_path / "check.html")
    report = one_line(html.unescape((tmp_path / "check.html").read_text()))
    assert check["causes"] == ["shift", "lower_sensitivity", "refusals", "refusals"]
    for text in (check["stdout"], report):
        places = [text.index(part) for part in (*check["reasons"], check["next_step"])]
        assert places == sorted(places)
        assert text.count("Next step") == 1
    provenance = report.split('id="provenance"')[1].split("</p>")[0].replace("<wbr>", "")
    for part in ("cases.csv", str(model), json.loads(model.read_text())["model_id"], check["time"][:10]):
        assert part in provenance
    assert (datetime.now(UTC) - datetime.fromisoformat(check["time"])).total_seconds() < 600


def test_adapt_is_advised_for_another_scale_and_the_result_then_passes(evaluate, adapt):
    cases = scaled(simulate(200, 1), 0.8)
    assert "cytorisk adapt" in evaluate(cases)["next_step"]
    said, adapted = adapt(cases)
    assert said[0].startswith("Adapting helped.")
    assert any(part.startswith("Next step: Serve the new model") for part in said)
    assert evaluate(scaled(simulate(200, 2), 0.8), model=adapted)["verdict"] == "PASSED"


def test_adapting_to_the_same_scale_keeps_the_original(adapt):
    said, _ = adapt(simulate(200, 1))
    assert not said[0].startswith("Adapting helped")
    assert any(part.startswith("Next step: Keep the original model") for part in said)


@pytest.mark.parametrize("factor", [1, 0.8])
def test_lost_discrimination_needs_a_new_model_whatever_the_scale(evaluate, factor):
    check = evaluate(scaled(shuffled(simulate(200, 1)), factor))
    assert "lower_auc" in check["causes"]
    assert "cytorisk train" in check["next_step"]
    assert "adapt" not in check["stdout"]


def test_missed_cancers_with_no_shift_get_a_next_step(evaluate):
    cases = simulate(300, 1)
    faintest = cases.loc[cases.diagnosis == "M", MEASURED].sum(axis=1).nsmallest(24).index
    cases.loc[faintest, MEASURED] -= 0.4
    check = evaluate(cases)
    assert check["causes"] == ["lower_sensitivity"]
    assert "missed cancers" in check["next_step"]


@pytest.mark.parametrize("as_words", [False, True])
def test_a_finding_that_is_more_common_is_another_case_mix_and_is_never_rescaled(evaluate, model, tmp_path, as_words):
    cases = simulate(300, 1, halo=0.7)
    share = cases.halo.mean()
    if as_words:
        words = {"halo": {0: "absent", 1: "present"}}
        cases = cases.replace(words)
        model = train(tmp_path / "words", "--feature=*", "--category=halo", cases=simulate(600, 0).replace(words)).path
    check = evaluate(cases, model=model)
    assert check["causes"][0] == "case_mix"
    assert f"is in {share:.0%} of these cases" in check["reasons"][0]
    assert "adapt" not in check["stdout"]
    said = run("adapt", tmp_path / "cases.csv", "--model", model, "--out", tmp_path / "new").stdout
    assert said.startswith("Adapting is not enough. The case mix differs")
    assert "Serve the new model" not in one_line(said)
    assert json.loads((tmp_path / "new/model.json").read_text())["adaptation"]["factors"][-1] == 1


def test_a_shift_under_another_version_advises_extracting_again_and_adapt_cautions(evaluate, adapt):
    cases = simulate(200, 1).assign(**{NUMPY: "2.1.0"})
    assert evaluate(cases)["verdict"] == "PASSED"
    check = evaluate(scaled(cases, 0.8))
    assert check["causes"][0] == "version"
    assert check["next_step"].startswith("Extract the features again")
    assert "adapt" not in check["stdout"]
    said, adapted = adapt(scaled(cases, 0.8))
    assert "NumPy is 2" in said[0]
    assert any(part.startswith("Next step: Keep the original model") for part in said)
    assert "NumPy is 2" in json.loads(adapted.read_text())["cautions"][0]


def test_adapt_says_first_that_the_new_model_refuses_the_old_setting(adapt):
    said, adapted = adapt(scaled(simulate(200, 1, bin_width=10), 0.8))
    refusal = "The new model refuses cases whose binWidth is 25"
    assert refusal in said[0]
    opening = adapted.with_name("report.html").read_text().split("<h2>")[0]
    assert "<h1>Adapting helped</h1>" in opening
    assert refusal in opening
    assert "Serve the new model" in opening


def network(odd_one):
    sites = [simulate(60, seed).assign(site=f"sound {seed}") for seed in range(1, 8)]
    return pd.concat([*sites, odd_one.assign(site="Eighth")], ignore_index=True)


@pytest.mark.parametrize("options", [[], ["--unlabelled"]])
def test_one_failing_site_flags_the_whole_and_sound_sites_pass(evaluate, options):
    odd_one = simulate(40, 8)
    assert evaluate(network(odd_one), "--site=site", *options)["verdict"] == "PASSED"
    odd_one[MEASURED[0]] *= 0.8
    assert evaluate(network(odd_one), *options)["verdict"] == "PASSED"
    check = evaluate(network(odd_one), "--site=site", *options)
    assert check["verdict"] == "FLAGGED"
    assert check["causes"] == ["one_site"]
    assert "'Eighth'" in check["reasons"][0]
    assert "'Eighth'" in check["next_step"]


def test_a_site_whose_rows_are_all_refused_is_named(evaluate):
    check = evaluate(network(scaled(simulate(10, 8), 1000)), "--site=site")
    assert check["verdict"] == "FLAGGED"
    assert check["reasons"][0] == "The site 'Eighth' fails on its own. Most of its rows were refused: 10 of 10."


def test_one_refused_row_with_a_mistyped_site_does_not_flag_the_whole(evaluate):
    assert evaluate(network(scaled(simulate(1, 8), 1000)), "--site=site")["verdict"] == "PASSED"


def test_a_fault_that_every_site_shares_is_dealt_with_once(evaluate):
    check = evaluate(scaled(network(simulate(60, 8)), 0.8), "--site=site")
    assert check["causes"][0] == "shift"
    assert check["causes"][-1] == "every_site"


@pytest.mark.parametrize("listed", [True, False], ids=["a diagnosis list", "empty cells"])
def test_diagnoses_only_after_a_malignant_classification_are_verification_bias(evaluate, model, tmp_path, listed):
    cases = simulate(300, 1)
    flagged = classified_malignant(model, cases)
    if listed:
        cases.loc[flagged, ["id", "diagnosis"]].to_csv(tmp_path / "biopsies.csv", index=False)
        check = evaluate(cases.drop(columns="diagnosis"), "--labels", tmp_path / "biopsies.csv")
    else:
        check = evaluate(cases.assign(diagnosis=cases.diagnosis.where(flagged)))
    assert check["verdict"] == "INCONCLUSIVE"
    assert check["causes"] == ["verification_bias"]
    assert f"{(~flagged).sum()} of the {(~flagged).sum()} cases that were classified benign" in check["reasons"][0]
    assert f"{(cases.diagnosis[flagged] == 'M').mean():.3f} (" in check["reasons"][0]
    assert check["performance"]["sensitivity"]["estimate"] is None
    assert "missed 0" not in check["stdout"]


def test_diagnoses_that_are_missing_by_chance_are_no_bias(evaluate, tmp_path):
    cases = simulate(400, 1)
    cases[["id", "diagnosis"]].sample(200, random_state=0).to_csv(tmp_path / "biopsies.csv", index=False)
    assert evaluate(cases.drop(columns="diagnosis"), "--labels", tmp_path / "biopsies.csv")["verdict"] == "PASSED"


def test_one_site_that_verifies_selectively_is_not_blamed_for_the_models_specificity(evaluate, model):
    odd_one = simulate(60, 8)
    odd_one["diagnosis"] = odd_one.diagnosis.where(classified_malignant(model, odd_one))
    check = evaluate(network(odd_one), "--site=site")
    assert check["causes"] == ["verification_bias"]
    assert "at the site 'Eighth'" in check["reasons"][0]


def test_a_shift_is_still_flagged_under_verification_bias(evaluate, model):
    cases = simulate(300, 1)
    cases[MEASURED[0]] *= 1.2
    check = evaluate(cases.assign(diagnosis=cases.diagnosis.where(classified_malignant(model, cases))))
    assert check["causes"] == ["shift", "verification_bias"]


def test_refusals_are_grouped_by_reason_with_counts_and_the_first_rows(evaluate, tmp_path):
    cases = simulate(300, 1).astype({MEASURED[1]: object})
    cases.loc[:99, MEASURED[0]] = np.nan
    cases.loc[[150, 160], MEASURED[1]] = "<b>"
    check = evaluate(cases, "--report", tmp_path / "check.html")
    groups = {refusal["code"]: refusal["rows"] for refusal in check["refusals"]}
    assert groups == {"empty_value": list(range(2, 102)), "not_a_number": [152, 162]}
    report = (tmp_path / "check.html").read_text()
    for text in (check["stderr"], report):
        assert "100 rows (2, 3, 4, 5, 6 and 95 more)" in text
        assert "2 rows (152, 162)" in text
        assert "row 3," not in text
    assert "<b>" not in report


@pytest.mark.parametrize("fault", [["--label=absent"], ["--labels=absent.csv"], ["--unlabelled", "--label=diagnosis"]])
def test_a_failed_run_leaves_no_earlier_result(evaluate, model, tmp_path, fault):
    outputs = ["--report", tmp_path / "check.html", "--json", tmp_path / "check.json"]
    evaluate(simulate(60, 1), *outputs[:2])
    assert run("evaluate", tmp_path / "cases.csv", "--model", model, *fault, *outputs).exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["cases.csv"]


def test_a_failed_run_removes_nothing_else(model, tmp_path):
    notes = tmp_path / "notes.html"
    notes.write_text("<!DOCTYPE html><title>Notes</title>")
    assert run("evaluate", tmp_path / "absent.csv", "--report", notes, "--json", model).exit_code == 2
    assert notes.exists()
    assert model.exists()
