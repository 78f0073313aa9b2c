"""Performance within each site, which shows a model that has only learnt to tell the sites apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Floats
from cytorisk.model.card import UNDEFINED, Estimate, Site, Sites
from cytorisk.model.formula import probability
from training.validation.performance import Outcomes, Z, auc_estimate, auc_interval, effective_cases, wilson
from training.validation.roc import Placements

Names = NDArray[np.str_]
# The within-site AUC is clearly lower if it is this far below the pooled one, and that is beyond chance.
CLEAR_DROP = 0.03


@dataclass(frozen=True, eq=False)
class _PairedAuc:
    auc: float
    influences: Floats  # of each patient; their norm is DeLong's standard error


def describe_sites(outcomes: Outcomes, sites: Names, left_out: Estimate = UNDEFINED) -> Sites:
    """Describe each site. `sites` names each scored case's site, and `left_out` is the leave-one-site-out AUC."""
    rows = [_site(name, outcomes.of_cases(sites == name)) for name in np.unique(sites).tolist()]
    within = UNDEFINED
    pairs = _pairs_within(outcomes, sites)
    if pairs is not None:
        mixed = np.isin(sites, [row.site for row in rows if 0 < row.malignant < row.cases])
        fewest = outcomes.of_cases(mixed).smaller_class
        if fewest > 1:
            within = auc_interval(pairs.auc, float(np.linalg.norm(pairs.influences)), fewest)
    return Sites(within_site_auc=within, leave_one_site_out_auc=left_out, by_site=rows)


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


def _defined_auc(outcomes: Outcomes) -> Estimate:
    """Return the AUC, which is defined only with at least two patients in each class."""
    if outcomes.smaller_class < 2:
        return UNDEFINED
    return auc_estimate(Placements.of(outcomes.log_odds, outcomes.y, outcomes.patients))


def _site(name: str, outcomes: Outcomes) -> Site:
    y = outcomes.y
    return Site(
        site=name,
        cases=len(y),
        malignant=int(y.sum()),
        auc=_defined_auc(outcomes),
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
