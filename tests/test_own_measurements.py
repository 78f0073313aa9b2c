"""docs/own-measurements.md, run: from a table of nuclei and a list of diagnoses to a served model."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.special import expit

from tests.servers import Server, clean_environment
from tests.support import CYTORISK, ROOT, as_text

TRAINING, ASKING = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/own-measurements.md").read_text(), re.DOTALL)[-2:]
# The commands run on the files that are written below, whose statistics are known.
TRAINING = TRAINING.replace("examples/nuclei.csv", "nuclei.tsv").replace("examples/diagnoses.csv", "diagnoses.csv")
ASKING = ASKING.replace("examples/nuclei.csv", "new.tsv")
MEASURED = ["Nucleus: Area µm^2", "Nucleus: <b>Circularity</b>", "Nucleus: $DAB$ OD mean"]
NAMES = [f"{name}_{statistic}" for statistic in ("mean", "se", "worst") for name in MEASURED]


def shell(commands, folder):
    environment = clean_environment()
    environment["PATH"] = f"{Path(CYTORISK).parent}:{environment['PATH']}"
    return subprocess.run(
        ["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True, check=True
    )


def write_nuclei(path, malignant, rng):
    """Returns each image's statistics, worked out here."""
    rows, cases = [["Image", "Name", "Centroid X µm", *MEASURED]], []
    for image, is_malignant in enumerate(malignant):
        centre = rng.normal([40 + 16 * is_malignant, 0.8 - 0.04 * is_malignant, 0], [8, 0.04, 0.1])
        nuclei = rng.normal(centre, [6 + 3 * is_malignant, 0.05, 0.1], (rng.integers(8, 15), 3))
        rows += [[f"{image:03}.tiff", "Cell", rng.uniform(0, 900), *values] for values in nuclei.tolist()]
        errors = nuclei.std(axis=0, ddof=1) / np.sqrt(len(nuclei))
        cases.append([*nuclei.mean(axis=0), *errors, *np.sort(nuclei, axis=0)[-3:].mean(axis=0)])
    path.write_text(as_text(rows, "\t"))
    return np.array(cases)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("site"), np.random.default_rng(0)
    malignant = np.arange(80) % 5 < 2
    write_nuclei(folder / "nuclei.tsv", malignant, rng)
    diagnoses = [[f"{k:03}.tiff", f"P{k // 2}", ["benign", "malignant"][int(y)]] for k, y in enumerate(malignant)]
    (folder / "diagnoses.csv").write_text(as_text([["Image", "patient", "diagnosis"], *diagnoses[::-1]]))
    *commands, serve = TRAINING.splitlines()
    shell("\n".join(commands), folder)
    _, _, option, model = shlex.split(serve)
    with Server(option, folder / model) as server:
        fit = server.http.get("/model/coefficients").json()
        assert [row["name"] for row in fit["coefficients"]] == NAMES
        new = write_nuclei(folder / "new.tsv", [True, False, True], rng)
        answers = expit(fit["intercept"] + new @ [row["coefficient"] for row in fit["coefficients"]])
        yield SimpleNamespace(folder=folder, server=server, new=new, answers=answers)


def test_its_answers_are_what_its_coefficients_say(site):
    for values, answer in zip(site.new.tolist(), site.answers, strict=True):
        by_name = dict(sorted(zip(map(str.upper, NAMES), values, strict=True)))
        for features in (by_name, values):
            reply = site.server.http.post("/predict", json={"features": features}).json()
            assert reply["malignancy_probability"] == pytest.approx(answer, rel=1e-9)


@pytest.mark.skipif(not shutil.which("curl"), reason="the example needs curl")
def test_new_images_are_scored_as_the_doc_shows(site):
    results = json.loads(shell(ASKING.replace("http://127.0.0.1:8000", site.server.url), site.folder).stdout)["results"]
    assert [result["id"] for result in results] == ["000.tiff", "001.tiff", "002.tiff"]
    assert [result["malignancy_probability"] for result in results] == pytest.approx(site.answers, rel=1e-9)


def test_the_card_counts_patients_and_claims_nothing_of_wisconsin(site):
    card = site.server.http.get("/model").json()
    assert (card["features"], card["data"]["cases"], card["data"]["patients"]) == (NAMES, 80, 40)
    assert card["performance"]["auc"]["estimate"] > 0.85
    for text in (
        json.dumps(card),
        site.server.http.get("/openapi.json").text,
        (site.folder / "model/report.html").read_text(),
    ):
        assert not re.search("Wisconsin|pixel|radius_mean", re.sub('src="data:[^"]*"', "", text))
    assert not re.search(r"tiff|P\d\d", (site.folder / "model/model.json").read_text())


def test_the_page_and_the_report_show_its_names_as_text(site, browser):
    with browser.new_page() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(site.server.url)
        required = site.server.http.get("/model").json()["required_features"]
        expect(page.locator("#measurements tbody th")).to_have_text(required)
        page.get_by_text("Optional measurements").click()
        expect(page.locator("#optional th")).to_have_text([name for name in NAMES if name not in required])
        page.get_by_role("button", name="Malignant").click()
        expect(page.locator("#answer")).to_contain_text("Classified malignant")
        for name, value in zip(NAMES, site.new[1], strict=True):
            page.get_by_label(name).fill(str(value))
        page.keyboard.press("Enter")
        expect(page.locator("#stale")).to_be_hidden()
        expect(page.locator("#probability")).to_have_text(f"{site.answers[1]:.1%}")
        expect(page.locator(".bars")).to_contain_text("Nucleus: Area µm^2_")
        page.get_by_label(required[0]).fill("1e6")
        page.keyboard.press("Enter")
        expect(page.locator("small.error")).to_have_text(re.compile("^Error: far outside the range"))
        page.get_by_role("link", name="The model").click()
        expect(page.locator("#model-view")).to_contain_text(NAMES[1])
        assert (page.locator("b").count(), faults) == (0, [])
        page.goto((site.folder / "model/report.html").as_uri())
        expect(page.locator("body")).to_contain_text(NAMES[1])
        assert page.locator("b").count() == 0
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
