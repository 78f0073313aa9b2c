"""Performance within each site or subgroup. That of the sites shows a model that has only learnt to tell them apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.card import UNDEFINED, Estimate, Group, Performance, Site, Sites, Subgroup
from cytorisk.model.formula import probability
from training.data.groups import Names, Subgroups
from training.validation.performance import (
    TAIL,
    Outcomes,
    Z,
    auc_estimate,
    auc_interval,
    calibration_in_the_large,
    clearly_lower,
    effective_cases,
    exact_upper_limit,
    sensitivity,
    specificity,
    wilson,
)
from training.validation.roc import Placements

# The within-site AUC is clearly lower if it is this far below the pooled one, and that is beyond chance.
CLEAR_DROP = 0.03


@dataclass(frozen=True, eq=False)
class _PairedAuc:
    auc: float
    influences: Floats  # of each patient; their norm is DeLong's standard error


def describe_sites(outcomes: Outcomes, sites: Names, left_out: Estimate = UNDEFINED) -> Sites:
    """Describe each site. `sites` names each scored case's site, and `left_out` is the leave-one-site-out AUC."""
    rows = [Site(site=name, **dict(_group(outcomes.of_cases(sites == name)))) for name in np.unique(sites).tolist()]
    within = UNDEFINED
    pairs = _pairs_within(outcomes, sites)
    if pairs is not None:
        mixed = np.isin(sites, [row.site for row in rows if 0 < row.malignant < row.cases])
        fewest = outcomes.of_cases(mixed).smaller_class
        if fewest > 1:
            within = auc_interval(pairs.auc, float(np.linalg.norm(pairs.influences)), fewest)
    return Sites(within_site_auc=within, leave_one_site_out_auc=left_out, by_site=rows)


def describe_subgroups(outcomes: Outcomes, columns: Sequence[Subgroups]) -> list[Subgroup]:
    """Describe each group of each column. The groups' members must be given among the scored cases."""
    described = []
    for subgroups in columns:
        for name, rows in subgroups.members.items():
            if rows.any():
                figures = _group(outcomes.of_cases(rows))
                described.append(Subgroup(column=subgroups.column, group=name, **dict(figures)))
    return described


def lower_among_sites(outcomes: Outcomes, development: Performance, sites: int) -> dict[str, Estimate]:
    """Return those of one site's AUC, sensitivity and specificity that are lower than in development.

    A figure must be clearly lower, as if the site were alone. One of many sites can be that by chance, so its upper
    limit with Bonferroni's correction must also be below the estimate in development. A fixed model scored the cases.
    """
    tail = TAIL / sites
    figures = {
        "auc": _defined_auc(outcomes),
        "sensitivity": sensitivity(outcomes),
        "specificity": specificity(outcomes),
    }
    lower = {}
    for name in clearly_lower(figures, development):
        if name == "auc":
            limit = _defined_auc(outcomes, tail).high or 0
        else:
            cases = effective_cases(outcomes.patients[outcomes.y == (name == "sensitivity")])
            limit = exact_upper_limit(figures[name].estimate or 0, cases, tail)
        if limit < (development[name].estimate or 0):
            lower[name] = figures[name]
    return lower


def site_cautions(outcomes: Outcomes, sites: Names) -> list[str]:
    within = _pairs_within(outcomes, sites)
    pooled = _pairs_within(outcomes, np.zeros_like(sites))
    if pooled is None:
        return []
    if within is None:
        return [
            "No site has both malignant and benign cases, so the model may only be recognising the site. Its "
            "performance within a single site is unknown."
        ]
    drop = pooled.auc - within.auc
    error = float(np.linalg.norm(pooled.influences - within.influences))
    if drop < max(CLEAR_DROP, Z * error):
        return []
    return [
        f"The AUC is {pooled.auc:.2f} over all sites but only {within.auc:.2f} within a site, so part of the model's "
        "performance comes from recognising the site. A clinic should expect the within-site AUC."
    ]


def _defined_auc(outcomes: Outcomes, tail: float = TAIL) -> Estimate:
    """Return the AUC, which is defined only with at least two patients in each class."""
    if outcomes.smaller_class < 2:
        return UNDEFINED
    return auc_estimate(Placements.of(outcomes.log_odds, outcomes.y, outcomes.patients), tail)


def _group(outcomes: Outcomes) -> Group:
    y = outcomes.y
    return Group(
        cases=len(y),
        malignant=int(y.sum()),
        auc=_defined_auc(outcomes),
        sensitivity=sensitivity(outcomes),
        specificity=specificity(outcomes),
        calibration_in_the_large=calibration_in_the_large(outcomes) if y.any() and not y.all() else UNDEFINED,
        observed_rate=wilson(float(y.mean()), effective_cases(outcomes.patients)),
        predicted_rate=float(probability(outcomes.log_odds).mean()),
    )


def _pairs_within(outcomes: Outcomes, sites: Names) -> _PairedAuc | None:
    """Return the AUC over the malignant and benign pairs that share a site, or None if there is no such pair.

    A patient who was seen at two sites counts once.
    """
    y = outcomes.y
    pairs = np.zeros(len(y))  # the pairs that each case is in
    right = np.zeros(len(y))  # those of them that are rightly ranked
    for name in np.unique(sites):
        malignant = (sites == name) & y
        benign = (sites == name) & ~y
        if malignant.any() and benign.any():
            placements = Placements.of(outcomes.log_odds[:, malignant | benign], y[malignant | benign])
            pairs[malignant] = benign.sum()
            pairs[benign] = malignant.sum()
            right[malignant] = placements.malignant * benign.sum()
            right[benign] = placements.benign * malignant.sum()
    if not pairs.any():
        return None
    auc = float(right[y].sum() / pairs[y].sum())
    influences = np.bincount(outcomes.patients, right - auc * pairs) / pairs[y].sum()
    return _PairedAuc(auc, influences)
