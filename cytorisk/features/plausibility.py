"""Physically impossible values, and the likely cause when they arrive."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import ImpossibleCode, Issue
from cytorisk.features.wdbc import FEATURES, MEASUREMENTS, STATISTICS

SIZES = ("radius", "perimeter", "area")
CAN_BE_ZERO = ("concavity", "concave_points")
# Each is at least five times WDBC's largest value, and grey values span only 255.
CEILINGS = {"radius": 2e3, "texture": 255.0, "perimeter": 2e4, "area": 1e7}
UNITLESS_CEILING = 10.0
# Two values may have been rounded differently: to three decimals, or to four significant digits.
ROUNDING = 1e-3
PERIMETER_RATIO = (0.6, 2.0)
AREA_RATIO = (0.4, 2.5)
RADII = slice(0, None, FEATURES.index("radius_worst"))
TERMS = (*FEATURES, *(f"{radius}^2" for radius in FEATURES[RADII]))


@dataclass(frozen=True)
class Rule:
    """A rule is broken where sign * (feature - factor * other - offset) > 0."""

    feature: str
    sign: int
    offset: float
    code: ImpossibleCode
    reason: str
    other: str = FEATURES[0]
    factor: float = 0.0


def find_impossible(X: Floats) -> dict[int, list[Issue]]:
    """Return the issues of each impossible row of X (n, 30). NaN marks a value already refused, and is passed over."""
    if _kept(X).all():
        return {}
    broken = _broken(X)
    rows = np.flatnonzero(broken.any(axis=1))
    causes = _likely_causes(X[rows])
    return {int(row): _explain(broken[row], cause) for row, cause in zip(rows, causes, strict=True)}


def _broken(X: Floats) -> Mask:
    """Return which rules each row breaks (n, rules), passing over the rules that involve NaN."""
    unread = np.isnan(X)
    passed_over = np.hstack([unread, unread[:, RADII]]) @ np.abs(_inequalities()[0]) > 0
    broken: Mask = ~(_kept(np.where(unread, 0, X)) | passed_over)
    return broken


def _kept(X: Floats) -> Mask:
    """Return which rules each row keeps (n, rules). A row that holds NaN keeps none."""
    weights, bounds = _inequalities()
    # Clipping keeps the arithmetic finite; a value that large breaks a rule either way.
    X = np.minimum(np.maximum(X, -1e100), 1e100)
    kept: Mask = np.concatenate([X, X[:, RADII] ** 2], axis=1) @ weights <= bounds
    return kept


def _explain(broken: Mask, cause: str) -> list[Issue]:
    """Return one issue for each feature, leaving out comparisons with a feature that is itself at fault."""
    issues: dict[str, Issue] = {}
    for index in np.flatnonzero(broken).tolist():
        rule = _rules()[index]
        if rule.feature not in issues and not (rule.factor and rule.other.removesuffix("^2") in issues):
            message = f"{rule.feature}: {rule.reason}" + ("" if issues else f"; {cause}")
            issues[rule.feature] = Issue(rule.feature, rule.code, message)
    return list(issues.values())


def _likely_causes(X: Floats) -> list[str]:
    causes = np.full(len(X), "check the units, the order and the scaling of the values", dtype=object)
    for name, order in _wrong_orders().items():
        sound = ~_broken(X[:, [order.index(feature) for feature in FEATURES]]).any(axis=1)
        causes[sound & np.isfinite(X).all(axis=1)] = f"the values seem to be in {name} order, not canonical order"
    # A real area is in the hundreds.
    causes[(np.abs(X) < 15).all(axis=1)] = "the values seem standardised (z-scored); send raw measurements"
    causes[((X >= 0) & (X <= 1.2)).all(axis=1)] = "the values seem min-max scaled; send raw measurements"
    return list(causes)


def _wrong_orders() -> dict[str, list[str]]:
    return {
        "alphabetical": sorted(FEATURES),
        "interleaved (mean, se, worst for each measurement)": [
            f"{measurement}_{statistic}" for measurement in MEASUREMENTS for statistic in STATISTICS
        ],
        "reversed": list(FEATURES[::-1]),
    }


@cache
def _rules() -> list[Rule]:
    """Return every rule. Those on one value come first, so that `_explain` prefers them."""
    rules = []
    for feature in FEATURES:
        measurement, statistic = feature.rsplit("_", 1)
        ceiling = CEILINGS.get(measurement, UNITLESS_CEILING)
        rules.append(Rule(feature, -1, 0.0, "negative_value", "the value cannot be negative"))
        too_large = f"the value is above {ceiling:,.0f}, which is too large for a nucleus"
        rules.append(Rule(feature, 1, ceiling, "excessive_value", too_large))
        if measurement in SIZES and statistic != "se":
            rules.append(Rule(feature, -1, 1e-12, "zero_size", "a nucleus cannot have zero size"))
        elif measurement not in CAN_BE_ZERO and statistic != "se":
            rules.append(
                Rule(feature, -1, 1e-12, "zero_value", "0 is physically impossible, and may mean a missing value")
            )
    for statistic in ("mean", "worst"):
        radius = f"radius_{statistic}"
        for measurement, other, circle, formula, (low, high) in (
            ("perimeter", radius, 2 * math.pi, "2 pi r", PERIMETER_RATIO),
            ("area", f"{radius}^2", math.pi, "pi r^2", AREA_RATIO),
        ):
            reason = f"is inconsistent with {radius}: it must be {low:g} to {high:g} times {formula}"
            for sign, ratio in ((-1, low), (1, high)):
                feature = f"{measurement}_{statistic}"
                rules.append(Rule(feature, sign, 0.0, "impossible_shape", reason, other, ratio * circle))
    for measurement in MEASUREMENTS:
        mean, se, worst = (f"{measurement}_{statistic}" for statistic in STATISTICS)
        below = f"the worst value cannot be below {mean}"
        above = f"the standard error cannot exceed {mean}"
        rules.append(Rule(worst, -1, -ROUNDING, "worst_below_mean", below, mean, 1 - ROUNDING))
        rules.append(Rule(se, 1, ROUNDING, "se_above_mean", above, mean, 1 + ROUNDING))
    return rules


@cache
def _inequalities() -> tuple[Floats, Floats]:
    """Return the weights and bounds that state all the rules as one product: terms @ weights <= bounds."""
    weights = np.zeros((len(TERMS), len(_rules())))
    for column, rule in enumerate(_rules()):
        weights[TERMS.index(rule.other), column] -= rule.sign * rule.factor
        weights[TERMS.index(rule.feature), column] += rule.sign
    return weights, np.array([rule.sign * rule.offset for rule in _rules()])
