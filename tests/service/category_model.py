"""Models with categories or a protocol, whose numbers are simple enough to work out their answers by hand."""

import math

from tests.support import write_own_model

MARKUP = "<img src=x onerror=alert(1)>"
# The model does not use this column. Its name has characters that mean something in a regular expression.
SIDE = "side = (L-R)?"
SIDES = ["__proto__", "=1+1", """it's "a"  b=c"""]
MARGINS = [MARKUP, "smooth", "spiculated"]
# Each feature's coefficient, and its mean in the benign and in the malignant cases. The intercept is -2.
FEATURES = {
    "size": (1.0, 0.25, 0.75),
    f"margin={MARKUP}": (0.5, 0.25, 0.25),
    "margin=smooth": (0.0, 0.7, 0.3),
    "margin=spiculated": (2.0, 0.05, 0.45),
    "__proto__=yes": (1.2, 0.3, 0.7),
    **{f"{SIDE}={level}": (0.0, 1 / 3, 1 / 3) for level in SIDES},
}


SETTINGS = "diagnostics_Configuration_Settings"
PYRADIOMICS = {"normalize": [False], "binWidth": [25]}


def write_radiomics_model(path, *, words):
    """Returns a case, with its settings, and its probability. `words` adds categories and a protocol column."""
    case = {"size": 0.5, SETTINGS: "{'binWidth': 25}", "diagnostics_Mask-original_Hash": "9dc2c3"}
    if words:
        write_category_model(path, protocol=PYRADIOMICS | {"lens": ["40x"]}, protocol_columns=["lens"])
        log_odds = -2 + 0.5 + 2 + 1.2
        case |= {"margin": "spiculated", "__proto__": "yes", "lens": "40x"}
    else:
        fit = {"intercept": -2.0, "coefficients": [1.0], "bootstrap_fits": [], "required_features": ["size"]}
        write_own_model(path, ["size"], format_version=4, protocol=PYRADIOMICS, **fit)
        log_odds = -2 + 0.5
    return case, 1 / (1 + math.exp(-log_odds))


def write_true_false_model(path, **fields):
    features = ["size", "smoker=True"]
    fit = {"intercept": -2.0, "coefficients": [1.0, 3.0], "bootstrap_fits": [], "required_features": features}
    write_own_model(path, features, format_version=4, categories={"smoker": ["False", "True"]}, **fit, **fields)


def write_category_model(path, *, imputes=False, first_level="no", **fields):
    coefficients, benign, malignant = map(list, zip(*FEATURES.values(), strict=True))
    means = [(one + other) / 2 for one, other in zip(benign, malignant, strict=True)]
    ones = [1.0] * len(FEATURES)
    classes = {
        "benign": {"cases": 50, "means": benign, "sds": ones},
        "malignant": {"cases": 50, "means": malignant, "sds": ones},
    }
    fills = {name: {"fill": mean} for name, mean in zip(FEATURES, means, strict=True)}
    write_own_model(
        path,
        FEATURES,
        format_version=4,
        categories={"margin": MARGINS, "__proto__": [first_level, "yes"], SIDE: SIDES},
        intercept=-2.0,
        coefficients=coefficients,
        required_features=[name for name, coefficient in zip(FEATURES, coefficients, strict=True) if coefficient],
        scaling={"means": means, "sds": ones},
        training_ranges={"low": [0.0] * len(FEATURES), "high": ones},
        data={"source": "a test", "sha256": "", "cases": 100, **classes},
        bootstrap_fits=[],
        settings={"impute": imputes},
        preprocessing=fills if imputes else None,
        **fields,
    )
