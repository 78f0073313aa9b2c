import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cytorisk
from tests.support import QUICK, X, run

LONG = [f"MR_log-sigma-{k}-0-mm-3D_gldm_SmallDependenceHighGrayLevelEmphasis" for k in range(4)]
HOSTILE = ["<script>alert(1)</script> $x^2$ {{ 1 }} &amp;", "W" * 120]
PHONE = {"width": 375, "height": 800}


def write(folder, command, *options):
    result = run(command, "--out", folder, *options)
    assert result.exit_code == 0, result.stderr
    return folder


def card(folder):
    return json.loads((folder / "model.json").read_text())


def cells(page, table):
    """The text of each row under the heading."""
    rows = page.locator(f"{table} tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))")


def by_hand(page, cases):
    """The probabilities of a DataFrame's cases, from the equation's table alone."""
    headings = page.locator("#equation th").all_inner_texts()
    intercept, *rows = (dict(zip(headings, row, strict=True)) for row in cells(page, "#equation"))
    log_odds = float(intercept["Coefficient"])
    for row in rows:
        values = cases[row["Feature"]].fillna(float(row.get("Fill value", "nan")))
        values = values.clip(float(row.get("Lower limit", "-inf")), float(row.get("Upper limit", "inf")))
        log_odds += float(row["Coefficient"]) * values.to_numpy()
    return expit(log_odds)


@pytest.fixture
def show(browser):
    with browser.new_page() as page:

        def show(folder):
            page.goto((folder / "report.html").as_uri())
            return page

        yield show


@pytest.fixture(scope="module")
def wdbc(tmp_path_factory):
    return write(tmp_path_factory.mktemp("wdbc"), "train", "--repeats", 1, "--bootstrap", 4)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Long names, missing values, and 43 sites, of which one has a single case."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    values = rng.normal(size=(336, 4))
    labels = np.where(values @ [1, -2, 3, 0] + rng.logistic(size=336) > 2, "M", "B")
    values[rng.random(values.shape) < 0.03] = np.nan
    sites = np.repeat([*HOSTILE, *(f"Hospital {k}" for k in range(40))], 8)
    sites[-1] = "alone"
    table = pd.DataFrame(values + 1000, columns=LONG).assign(diagnosis=labels, site=sites)
    table.to_csv(folder / "cases.csv", index=False)
    options = ["--feature=MR*", "--site=site", "--impute", "--winsorize=0.05", "--repeats=1", "--bootstrap=2"]
    return write(folder, "train", folder / "cases.csv", *options)


def test_the_report_is_self_contained(wdbc):
    report = (wdbc / "report.html").read_text()
    assert re.findall(r'(?:src|href)="([^"]{1,10})', report) == ["#limits", *["data:image"] * 5]
    assert card(wdbc)["model_id"] in report


@pytest.mark.parametrize("paper", ["Letter", "A4"])
def test_the_report_prints_its_summary_on_one_page(wdbc, show, paper):
    page = show(wdbc)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert b"/Count 5" in page.pdf(format=paper)
    page.evaluate("document.querySelectorAll('section + section').forEach(section => section.remove())")
    assert b"/Count 1" in page.pdf(format=paper)


def test_it_is_in_a_reviewers_order(study, show):
    assert show(study).locator("h2").all_inner_texts()[:7] == [
        "Performance",
        "Threshold and operating points",
        "Performance by site",
        "ROC curve",
        "Calibration",
        "Model equation",
        "Limits",
    ]


def test_it_shows_the_cards_operating_points_and_baseline(wdbc, show):
    page, model = show(wdbc), card(wdbc)
    rows = cells(page, "#operating-points")
    assert ["served" in row[0] for row in rows] == [True, False, False, False, False]
    for (option, _, *rates), point in zip(rows, model["operating_points"], strict=True):
        assert option.endswith(point["option"])
        for text, rate in zip(rates, ("sensitivity", "specificity", "ppv", "npv"), strict=True):
            assert re.findall(r"[\d.]+", text) == [f"{value:.3f}" for value in point[rate].values()]
    measures = {title: text for title, text, _ in cells(page, "#measures")}
    for title, value in (
        ("AUC of the best single feature", model["best_single_feature"]["auc"]),
        ("Calibration-in-the-large", model["performance"]["calibration_in_the_large"]),
    ):
        assert measures[title].startswith(f"{value['estimate']:.3f}")


def test_the_equation_gives_the_probability_with_filling_and_clipping(study, show):
    page, cases = show(study), pd.read_csv(study / "cases.csv")[LONG].dropna(thresh=3)
    assert cases[LONG[2]].isna().any()
    served = cytorisk.load_model(study / "model.json").predict(cases)
    assert by_hand(page, cases) == pytest.approx([case.malignancy_probability for case in served], abs=1e-5)
    assert [row[0] for row in cells(page, "#equation")][:4] == ["Intercept", LONG[2], LONG[1], LONG[0]]


def test_an_adapted_report_has_its_own_equation_and_no_operating_points(wdbc, show, tmp_path):
    page = show(write(tmp_path, "adapt", "--model", wdbc / "model.json", "--prevalence", 0.1))
    served = cytorisk.load_model(tmp_path / "model.json").predict(X)
    cases = pd.DataFrame(X, columns=card(wdbc)["features"])
    assert by_hand(page, cases) == pytest.approx([case.malignancy_probability for case in served], abs=1e-5)
    assert page.locator("#operating-points, #sites").count() == 0


def test_every_site_is_listed_as_text_and_plotted_if_it_has_an_auc(study, show):
    page, model = show(study), card(study)
    sites, rows = model["sites"]["by_site"], cells(page, "#sites")
    assert [row[0] for row in rows] == ["Pooled", "Within-site", "Leave-one-site-out", *(row["site"] for row in sites)]
    assert (len(sites), page.locator("script").count()) == (43, 0)
    assert set(HOSTILE) < {row[0] for row in rows}
    assert (rows[-1][0], rows[-1][1]) == ("alone", "not defined")
    aucs = [model["performance"]["auc"], model["sites"]["within_site_auc"], model["sites"]["leave_one_site_out_auc"]]
    defined = [auc["estimate"] for auc in aucs + [site["auc"] for site in sites] if auc["estimate"] is not None]
    plotted = page.locator("#sites circle").evaluate_all("all => all.map(one => parseFloat(one.getAttribute('cx')))")
    assert np.array(plotted) / 100 == pytest.approx(defined, abs=1e-3)


def test_long_names_are_whole_and_do_not_widen_the_page(study, show):
    page = show(study)
    for part in (".legend", "#frequencies", "#correlations"):
        assert set(LONG[:3]) <= set(page.locator(f"{part} .name").all_inner_texts())
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_of_very_many_features_it_shows_the_few_that_matter(tmp_path, show):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 200))).add_prefix("gene ")
    table.assign(diagnosis=np.where(table["gene 7"] > table["gene 199"], "M", "B")).to_csv(tmp_path / "cases.csv")
    page = show(write(tmp_path, "train", tmp_path / "cases.csv", *QUICK, "--feature", "gene *"))
    names = [row[0] for row in cells(page, "#features > .scroll")]
    assert (len(names), {"gene 7", "gene 199"} < set(names)) == (30, True)
    assert page.locator("#features details tbody tr").count() == 170
