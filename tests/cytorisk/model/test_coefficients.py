import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import cytorisk
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import read_model_file
from tests.training_runs import train

pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_finding_has_the_odds_ratio_of_present_against_absent_and_a_measurement_has_none(tmp_path):
    rng = np.random.default_rng(0)
    cases = pd.DataFrame(
        {
            "share": rng.choice([0, 0.3, 1], 400),
            "halo": rng.binomial(1, 0.2, 400),
            "skin": rng.choice(["thick", "thin"], 400),
        }
    )
    log_odds = 2 * cases.share - 2 * cases.halo - 2 * (cases.skin == "thin")
    labelled = cases.assign(diagnosis=np.where(log_odds + rng.logistic(size=400) > 0, "M", "B"))
    path = train(tmp_path, "--feature=*", "--category=skin", cases=labelled).path
    ratios = {row.name: row.odds_ratio_if_present for row in describe_coefficients(read_model_file(path)).coefficients}
    probe = pd.DataFrame({"share": 0.3, "halo": [0, 1, 0], "skin": ["thick", "thick", "thin"]})
    neither, halo, thin = logit([case.malignancy_probability for case in cytorisk.load_model(path).predict(probe)])
    assert ratios == pytest.approx({"share": None, "halo": np.exp(halo - neither), "skin=thin": np.exp(thin - neither)})
    assert ratios["halo"] < 0.3
    assert f"<td>{ratios['halo']:.2g} " in path.with_name("report.html").read_text()
