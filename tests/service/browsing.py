"""What the page's tests share: a clinician's actions, and a model of radiomics and findings."""

from contextlib import contextmanager

from playwright.sync_api import expect
from scipy.special import expit

from tests.service.category_model import PYRADIOMICS, SETTINGS
from tests.support import X, as_text, expected, write_own_model

VOLUME = "original_shape_MeshVolume"
TEXTURE = "original_glszm_SizeZoneNonUniformityNormalized"  # optional
NUMPY = "diagnostics_Versions_Numpy"
COEFFICIENTS = {VOLUME: 1.0, TEXTURE: 0.0, "age": 0.02, "margin=spiculated": 2.0, "calcifications=none": -0.5}
RADIOMICS = {SETTINGS: "{'binWidth': 25}", NUMPY: "1.26.4", "Image": "a.nrrd", VOLUME: "0.25", TEXTURE: "0.75"}
FINDINGS = {"age": "50", "margin": "spiculated", "calcifications": "coarse", "probe": "linear"}
PASTE = """([target, text]) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    const event = new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true });
    document.querySelector(target).dispatchEvent(event);
}"""


def write_findings_model(path, *, intercept=-3.0, imputes=False):
    means = [0.5, 0.5, 50.0, 0.5, 0.5]
    summary = {"cases": 50, "means": means, "sds": [0.1] * 5}
    fills = {name: {"fill": mean} for name, mean in zip(COEFFICIENTS, means, strict=True)}
    return write_own_model(
        path,
        COEFFICIENTS,
        format_version=5,
        categories={"margin": ["smooth", "spiculated"], "calcifications": ["coarse", "none"]},
        blank_levels={"calcifications": "none"},
        protocol=PYRADIOMICS | {"NumPy": ["1"], "probe": ["convex", "linear"]},
        protocol_columns=["probe"],
        intercept=intercept,
        coefficients=list(COEFFICIENTS.values()),
        required_features=[name for name in COEFFICIENTS if name != TEXTURE],
        scaling={"means": means, "sds": [0.25, 0.25, 10.0, 0.5, 0.5]},
        training_ranges={"low": [0.0] * 5, "high": [1.0, 1.0, 100.0, 1.0, 1.0]},
        data={"source": "a test", "sha256": "", "cases": 100, "benign": summary, "malignant": summary},
        bootstrap_fits=[],
        settings={"impute": imputes},
        preprocessing=fills if imputes else None,
    )


def findings_probability(case, intercept=-3.0):
    """An empty value counts as the model's fill value."""
    numbers = float(case[VOLUME] or 0.5) + 0.02 * float(case["age"] or 50)
    margin = {"smooth": 0, "spiculated": 2, "": 1}[case["margin"]]
    calcifications = {"coarse": 0, "none": -0.5, "": -0.25}[case["calcifications"]]
    return expit(intercept + numbers + margin + calcifications)


@contextmanager
def opened(browser, server):
    """Fails the test on a script error, or if a user's text has become markup."""
    with browser.new_page() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(server.url)
        yield page
        assert faults == []
        assert page.locator("img").count() == 0


def click(page, name):
    page.get_by_role("button", name=name).click()


def field(page, name):
    return page.locator(f'[data-feature="{name}"]')


def as_table(*cases):
    return as_text([list(cases[0]), *(case.values() for case in cases)], "\t")


def paste_text(page, text, target="#paste"):
    page.locator(target).wait_for()
    page.evaluate(PASTE, [target, text])


def paste_case(page, case):
    paste_text(page, as_table(case))


def choose_file(page, content, name="a.csv"):
    page.get_by_role("link", name="A file").click()
    buffer = content.encode() if isinstance(content, str) else content
    page.set_input_files("#file-input", {"name": name, "mimeType": "", "buffer": buffer})


def calculate(page):
    """Presses Calculate, and returns the case that the page sends."""
    with page.expect_request("**/predict/batch") as sent:
        click(page, "Calculate")
    (case,) = sent.value.post_data_json["cases"]
    return case


def shown(row):
    return f"{expected(X[row]):.1%}"


def expect_probability(page, probability):
    expect(page.locator("#probability")).to_have_text(f"{probability:.1%}")
    expect(page.locator("#stale")).to_be_hidden()
