"""What the training report gives for a paper."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.training_runs import train

pytestmark = pytest.mark.usefixtures("no_figures")


def rows_of(report, marker):
    table = report.split(marker)[1].split("</table>")[0]
    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in table.split("<tr")[2:]]
    return [[re.sub("<[^>]+>", "", cell) for cell in row] for row in rows]


def test_the_baseline_table_has_quartiles_or_counts_and_the_missing_values_by_class(tmp_path):
    benign = {
        "size": range(1, 102),
        "halo": [1] * 10 + [0] * 90 + [None],
        "margin": ["a"] * 60 + ["b", "c"] * 20 + ["c"],
    }
    malignant = {"size": [*range(61, 110), None], "halo": [1, 0] * 25, "margin": [None] * 2 + ["a"] * 12 + ["c"] * 36}
    cases = pd.concat([pd.DataFrame(benign).assign(diagnosis="B"), pd.DataFrame(malignant).assign(diagnosis="M")])
    result = train(tmp_path, "--feature=*", "--category=margin", "--impute", "--winsorize=0.3", cases=cases)
    report = (tmp_path / "report.html").read_text()
    assert rows_of(report, 'class="numbers baseline"') == [
        ["size", "51 (26 to 76)", "85 (73 to 97)", "0, 1"],
        ["halo", "10 (10%)", "25 (50%)", "1, 0"],
        ["margin", "", "", "0, 2"],
        ["a", "60 (59%)", "12 (25%)", ""],
        ["b", "20 (20%)", "0 (0%)", ""],
        ["c", "21 (21%)", "36 (75%)", ""],
    ]
    assert [row[0].split("&")[0] for row in rows_of(report, 'id="correlations"')] == ["size", "halo"]
    for text in (report, result.text):
        assert "50 cancers for 5 candidate parameters: 10.0 per parameter" in text


def test_one_missed_cancer_of_many_is_not_rounded_away(tmp_path):
    size = np.concatenate([np.linspace(0, 1, 100), [0.5], np.linspace(5, 6, 299)])
    cases = pd.DataFrame({"size": size, "diagnosis": ["B"] * 100 + ["M"] * 300})
    result = train(tmp_path, "--feature=size", "--threshold=0.5", cases=cases)
    assert "about <strong>99.7 of every" in (tmp_path / "report.html").read_text()
    assert "--threshold 0.5 0.5 99.7%" in result.text
