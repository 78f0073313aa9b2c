"""Values that no cell nuclei can give, and the likely cause when they arrive."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cytorisk.errors import Code, Issue
from cytorisk.features import FEATURES, MEASUREMENTS, STATISTICS

Floats = NDArray[np.float64]
IMPOSSIBLE: frozenset[Code] = frozenset(
    {
        "negative_value",
        "zero_size",
        "excessive_value",
        "worst_below_mean",
        "se_above_mean",
        "impossible_shape",
    }
)
SIZES = ("radius", "perimeter", "area")
# Each is at least eight times WDBC's largest value; the unitless measurements share the default.
CEILINGS, UNITLESS_CEILING = {"radius": 2e3, "texture": 1e3, "perimeter": 2e4, "area": 1e7}, 10.0
# Two values may have been rounded differently: to three decimals, or to four significant digits.
ROUNDING = 1e-3
PERIMETER_RATIO, AREA_RATIO = (0.6, 2.0), (0.4, 2.5)
RADII = [FEATURES.index("radius_mean"), FEATURES.index("radius_worst")]
TERMS = (*FEATURES, "radius_mean^2", "radius_worst^2")


@dataclass(frozen=True)
class Rule:
    """Broken where sign * (feature - factor * other - offset) > 0."""

    feature: str
    sign: int
    offset: float
    code: Code
    reason: str
    other: str = FEATURES[0]
    factor: float = 0.0


def find_impossible(X: Floats) -> dict[int, list[Issue]]:
    """The issues of each impossible row of X (n, 30). NaN marks a value already refused, and is passed over."""
    broken = _broken(X)
    if not broken.any():
        return {}
    rows = np.flatnonzero(broken.any(axis=1))
    causes = _likely_causes(X[rows])
    return {int(row): _explain(broken[row], cause) for row, cause in zip(rows, causes, strict=True)}


def _broken(X: Floats) -> NDArray[np.bool_]:
    """(n, rules)"""
    features, others, signs, factors, offsets = _rule_arrays()
    # Clipping keeps the arithmetic finite; a value that large breaks a rule either way.
    X = np.minimum(np.maximum(X, -1e100), 1e100)
    terms = np.concatenate([X, X.take(RADII, axis=1) ** 2], axis=1)
    broken: NDArray[np.bool_] = signs * terms.take(features, axis=1) > factors * terms.take(others, axis=1) + offsets
    return broken


def _explain(broken: NDArray[np.bool_], cause: str) -> list[Issue]:
    """One issue a feature, leaving out comparisons with a feature that is itself at fault."""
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
    causes[(np.abs(X) <= 1.5).all(axis=1)] = "the values seem min-max scaled; send raw measurements"
    standardised = (X < 0).any(axis=1) & (np.abs(X) < 15).all(axis=1)
    causes[standardised] = "the values seem standardised (z-scored); send raw measurements"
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
    """Rules on one value come first, so that `_explain` prefers them."""
    rules = []
    for feature in FEATURES:
        measurement, statistic = feature.rsplit("_", 1)
        ceiling = CEILINGS.get(measurement, UNITLESS_CEILING)
        rules.append(Rule(feature, -1, 0.0, "negative_value", "the value cannot be negative"))
        rules.append(Rule(feature, 1, ceiling, "excessive_value", f"above {ceiling:,.0f}, far beyond any nucleus"))
        if measurement in SIZES and statistic != "se":
            rules.append(Rule(feature, -1, 1e-12, "zero_size", "a nucleus cannot have zero size"))
    for statistic in ("mean", "worst"):
        radius = f"radius_{statistic}"
        for measurement, other, circle, formula, (low, high) in (
            ("perimeter", radius, 2 * math.pi, "2 pi r", PERIMETER_RATIO),
            ("area", f"{radius}^2", math.pi, "pi r^2", AREA_RATIO),
        ):
            reason = f"does not fit {radius}: it must be {low:g} to {high:g} times {formula}"
            for sign, ratio in ((-1, low), (1, high)):
                feature = f"{measurement}_{statistic}"
                rules.append(Rule(feature, sign, 0.0, "impossible_shape", reason, other, ratio * circle))
    for measurement in MEASUREMENTS:
        mean, se, worst = (f"{measurement}_{statistic}" for statistic in STATISTICS)
        below, above = f"the worst cannot be below {mean}", f"the standard error cannot exceed {mean}"
        rules.append(Rule(worst, -1, -ROUNDING, "worst_below_mean", below, mean, 1 - ROUNDING))
        rules.append(Rule(se, 1, ROUNDING, "se_above_mean", above, mean, 1 + ROUNDING))
    return rules


@cache
def _rule_arrays() -> tuple[NDArray[np.int64], NDArray[np.int64], Floats, Floats, Floats]:
    rules = _rules()
    return (
        np.array([TERMS.index(rule.feature) for rule in rules]),
        np.array([TERMS.index(rule.other) for rule in rules]),
        np.array([float(rule.sign) for rule in rules]),
        np.array([rule.sign * rule.factor for rule in rules]),
        np.array([rule.sign * rule.offset for rule in rules]),
    )
