"""The docs' lists and figures are held to the code."""

import math
import re
import tomllib
from typing import get_args

import numpy as np

import cytorisk
from cytorisk.errors import Code, WarningCode
from cytorisk.model.card import METRICS
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from service.handling.error_responses import STATUSES
from service.state.settings import ServiceSettings
from tests.support import NAMES, README, ROOT, X, Y, expected, one_line


def rows_of(text):
    rows = re.findall(r"^\| (.*) \|$", text, re.MULTILINE)
    return [[cell.strip() for cell in row.split("|")] for row in rows]


def table(page):
    """Return each table row's other cells, by its first. Of rows that start alike, the earliest counts."""
    rows = rows_of((ROOT / "docs" / page).read_text())
    return {cells[0].strip(" `"): cells[1:] for cells in reversed(rows)}


def section(page, heading):
    return (ROOT / "benchmarks" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def figures(text, column, *first_cells):
    """Return the numbers in one column of a table, from the rows whose first cells match the patterns."""
    header, *rows = rows_of(text)
    found = [row[header.index(column)] for row in rows if all(map(re.fullmatch, first_cells, row, strict=False))]
    assert found, first_cells
    return [float(re.match(r"[\d,.]+", cell)[0].replace(",", "")) for cell in found]


def prose(markdown):
    return one_line(re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown))


def claims_about_real_data():
    protocol = section("statistics.md", "Another measurement protocol")
    (lesions,) = figures(protocol, "lesions", "bin width.*")
    (changed,) = figures(protocol, "changed without the check", "bin width.*")
    (refused,) = figures(protocol, "refused", "bin width.*")
    findings = section("statistics.md", "Findings in words")
    (described,) = figures(findings, "lesions", "radiomics")
    before, after = figures(findings, "nested AUC", "radiomics.*")
    return [
        f"changed {changed:.0f} of {lesions:.0f} classifications. All {refused:.0f} were refused",
        f"On {described:.0f} real lesions, they and the age raised the AUC from {before:.2f} to {after:.2f}",
    ]


def claims_about_verdicts():
    verdicts = section("statistics.md", "Verdicts and advice")
    noisier = []
    unchanged = []
    for population in ("WDBC", "wide"):
        noisier += figures(verdicts, population, r"noisier, \d+ cases: PASSED")
        unchanged += figures(verdicts, population, r"unchanged, \d+ cases: PASSED")
    loss = re.search(r"lower the AUC by (0\.\d+)", one_line(verdicts))[1]
    return [
        f"at most {max(noisier):.0f}% of sites passed when noisier measurements lowered the AUC by {loss}",
        f"at least {min(unchanged):.0f}% of unchanged sites did",
    ]


def claims_about_speed():
    solver = section("README.md", "Solver")
    (wdbc,) = figures(solver, "times ours", "WDBC", "glmnet", "default")
    wide = figures(solver, "times ours", r"\d+ x \d,\d+", "glmnet", "default")
    service = section("README.md", "Service")
    (speed,) = figures(service, "ours / MLServer", "one case, requests/s")
    (memory,) = figures(service, "ours / MLServer", "MB after one case")
    return [
        f"a WDBC path about {wdbc:.0f} times as fast as glmnet",
        f"wide tables {math.floor(min(wide))} to {math.ceil(max(wide))} times as fast",
        f"over {math.floor(speed)} times as fast as tuned MLServer, in {memory:.0%} of its memory",
    ]


def claims_about_the_bundled_model():
    model = read_model_file(BUNDLED_MODEL)
    performance = model.performance
    return [
        f"takes the {len(model.features)} cell-nucleus measurements",
        f"{len(X)} cases, its sensitivity is {performance.sensitivity}",
        f"its specificity {performance.specificity} and its AUC {performance.auc}",
    ]


def claims_about_python():
    lowest = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"].removeprefix(">=")
    tested = re.search(r"on Linux, with Python \d\.\d+", one_line((ROOT / "tests/README.md").read_text()))[0]
    return [f"With Python {lowest} or later", tested]


def test_every_figure_in_the_readme_equals_its_source():
    """The console block is left to test_examples.py, which runs it."""
    text = prose(re.sub(r"```.*?```", "", README, flags=re.DOTALL))
    claims = [
        *claims_about_real_data(),
        *claims_about_verdicts(),
        *claims_about_speed(),
        *claims_about_the_bundled_model(),
        *claims_about_python(),
    ]
    for claim in claims:
        assert claim in text
        text = text.replace(claim, "")
    unchecked = re.findall(r"\S*\d\S*", text.replace("CC BY 4.0", ""))
    assert unchecked == []


def test_the_performance_shown_is_the_bundled_models():
    model = read_model_file(BUNDLED_MODEL)
    card = table("model-card.md")
    for name, metric in METRICS.items():
        assert card[metric.title] == [str(model.performance[name])]


def figures_of_the_bundled_model():
    """Each page, with a sentence that it should have."""
    model = read_model_file(BUNDLED_MODEL)
    shrunk, mistyped = X * np.tile([0.8, 1, 0.8, 0.64, *[1] * 6], 3), X.copy()
    mistyped[:, NAMES.index("texture_se")] *= 10
    missed, sure = expected(X) < model.threshold, Y & (expected(X) > 0.99)
    lost_to_scale = expected(shrunk) < model.threshold
    is_possible = mistyped[:, NAMES.index("texture_se")] <= X[:, NAMES.index("texture_mean")]
    lost_to_typing = is_possible & (expected(mistyped) < model.threshold)
    warned = ((shrunk < X.min(axis=0)) | (shrunk > X.max(axis=0))).any(axis=1)
    ordered = np.sort(X, axis=0)
    outside_the_rest = ((ordered[1] > X) | (ordered[-2] < X)).any(axis=1)
    borderline = [answer.borderline for answer in cytorisk.load_model().predict(X)]
    return [
        ("model-card.md", f"a lambda of {model.lambda_:.3g}, which keeps {np.count_nonzero(model.coefficients)} of"),
        ("model-card.md", f"threshold of {model.threshold:.3g}. About {np.mean(borderline):.0%} of the training cases"),
        ("model-card.md", f"misses {lost_to_scale[Y].sum()} of its 212 training cancers instead of {missed[Y].sum()},"),
        ("model-card.md", f"the {sure.sum()} cancers with a probability above 99%, {lost_to_typing[sure].sum()} are"),
        ("site.md", f"by 0.8, only {warned.mean():.0%} of WDBC cases get a range warning"),
        ("errors.md", f"{outside_the_rest.mean():.0%} of WDBC cases have a value outside the range of the other 568"),
    ]


def test_the_figures_about_the_bundled_model_are_true_of_it():
    for page, sentence in figures_of_the_bundled_model():
        assert sentence in one_line((ROOT / "docs" / page).read_text()), page


def test_every_code_is_documented_with_its_status():
    rows, not_http = table("errors.md"), {"invalid_label": ""} | dict.fromkeys(get_args(WarningCode), "warning")
    for code in get_args(Code):
        assert rows[code][0] == not_http.get(code, str(STATUSES.get(code, 422)))


def test_the_ranges_shown_are_the_datas():
    rows = table("input.md")
    for j, name in enumerate(NAMES):
        assert rows[name.rsplit("_", 1)[0]][2 + j // 10] == f"{X[:, j].min():g} to {X[:, j].max():g}"


def test_every_setting_is_documented_with_its_default():
    rows = table("deployment.md")
    for name, field in ServiceSettings.model_fields.items():
        (shown,) = (cells[0] for key, cells in rows.items() if re.search(rf"CYTORISK_{name.upper()}\b", key))
        assert not isinstance(field.default, int | str) or shown == str(field.default).lower()


def test_links_lead_somewhere():
    patterns = ["*.md", "docs/*.md", "benchmarks/*.md", "examples/*.md", "tests/**/*.md"]
    for page in [page for pattern in patterns for page in ROOT.glob(pattern)]:
        for target, anchor in re.findall(r'(?:\]\(|src=")([^)"#:]*)(?:#([\w-]+))?[)"]', page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.+)", linked.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w-]", "", text.replace(" ", "-")) for text in headings], (page, anchor)
