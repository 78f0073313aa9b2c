"""Recognising the cases that a model was trained on, from short digests of them.

A case is recognised by its measurements if no other case could have the same ones by chance. Otherwise, as with
findings alone, it is recognised by its id together with its values.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from cytorisk.arrays import Floats, Mask
from cytorisk.features.keys import value_key
from cytorisk.model.file import CaseDigests, ModelFile
from training.data.dataset import Dataset, fingerprint

# In hex digits. A digest by id is followed by a shorter one of the values, which reveals less of them.
DIGEST_LENGTH = 12
VALUES_LENGTH = 2
# The precision of the values that are digested, which is about five decimal digits.
BITS = 16
# A column with fewer distinct values may be a finding or a grade. Those depend on each other too much to be evidence.
FEWEST_VALUES = 20
# The highest estimated chance that an independent case has the measurements of some training case.
MOST_CHANCE = 1e-6
# Measurements are used only if they identify this share of the training cases, and few patients have the same ones.
LEAST_IDENTIFIED = 0.9
MOST_SHARED = 0.01
# The significance level at which the cases with training ids agree in their values more often than by chance.
SIGNIFICANCE = 0.001

NO_DIGESTS = "its inputs cannot tell cases apart, and its training cases had no ids"
NO_IDS = "its inputs cannot tell cases apart, and these cases have no ids"
OTHER_CASES = "its inputs cannot tell cases apart, and the ids that it knows may belong to other cases here"


@dataclass(frozen=True, eq=False)
class Recognition:
    trained_on: Mask  # (n,)
    unchecked: str = ""  # why training cases could have been missed, if they could

    @property
    def cautions(self) -> list[str]:
        if not self.unchecked:
            return []
        return [
            f"It could not be checked whether the model was trained on some of these cases, because {self.unchecked}. "
            "If it was, the results are optimistic."
        ]


def digest_cases(dataset: Dataset, required: Sequence[str]) -> CaseDigests:
    """Digest the required features, which are all that a case is sure to keep on its way through the service."""
    names = list(dataset.features.names)
    numeric = [name for name in required if names.index(name) < dataset.features.numeric]
    values = _values(dataset, numeric)
    identified = _is_identified(values)
    digests = np.array(_by_values(values))
    patients = dataset.sample.patients
    shared = len(set(zip(digests[identified], patients[identified], strict=True))) - len(set(digests[identified]))
    if identified.mean() >= LEAST_IDENTIFIED and shared <= MOST_SHARED * len(digests):
        return CaseDigests(by="values", features=numeric, digests=sorted(set(digests[identified].tolist())))
    by_id = _by_id(dataset, required)
    return CaseDigests(by="id", features=list(required), digests=sorted(set(filter(None, by_id))))


def recognise(model: ModelFile, dataset: Dataset) -> Recognition:
    """Find the training cases among a dataset's valid rows. A model older than format 5 recognises none."""
    trained_on = np.zeros(len(dataset.sample.y), bool)
    if model.training_cases and fingerprint(dataset.sample) == model.data.sha256:
        return Recognition(~trained_on)
    unchecked = ""
    for known in model.training_cases:
        if known.by == "values":
            trained_on |= np.isin(_by_values(_values(dataset, known.features)), known.digests)
        else:
            found = _recognise_by_id(known, dataset)
            trained_on |= found.trained_on
            unchecked = unchecked or found.unchecked
    return Recognition(trained_on, unchecked)


def _recognise_by_id(known: CaseDigests, dataset: Dataset) -> Recognition:
    digests = _by_id(dataset, known.features)
    none = np.zeros(len(digests), bool)
    if not known.digests:
        return Recognition(none, NO_DIGESTS)
    if not any(digests):
        return Recognition(none, NO_IDS)
    same_id = np.isin([one[:DIGEST_LENGTH] for one in digests], [one[:DIGEST_LENGTH] for one in known.digests])
    same_case = np.isin(digests, known.digests)
    if not same_id.any():
        return Recognition(none)
    # Two tables that each number their cases from 1 share ids, and some of those cases agree in their values too.
    chance = min(_chance_of_a_tie(np.array(_by_values(_values(dataset, known.features)))) + 16.0**-VALUES_LENGTH, 1)
    mostly_agree = same_case.sum() >= same_id.sum() * (1 + chance) / 2
    if mostly_agree and bdtrc(same_case.sum() - 1, same_id.sum(), chance) < SIGNIFICANCE:
        return Recognition(same_case)
    return Recognition(none, OTHER_CASES)


def _values(dataset: Dataset, features: Sequence[str]) -> Floats:
    """Return these features, rounded so that a case usually stays the same if it is saved with fewer digits."""
    positions = {name: j for j, name in enumerate(dataset.features.names)}
    X = dataset.sample.X[:, [positions[name] for name in features]]
    with np.errstate(over="ignore"):
        # Rounding to single precision comes first, so that a case is exactly the same after passing through that type.
        mantissas, exponents = np.frexp(X.astype(np.float32).astype(float))
    rounded: Floats = np.ldexp(np.round(mantissas * 2**BITS), exponents - BITS).astype("<f8") + 0.0  # -0.0 becomes 0.0
    rounded[np.isnan(rounded)] = np.nan
    return rounded


def _is_identified(values: Floats) -> Mask:
    """Mark the cases that have enough measurements, judged by how often two cases agree in each column."""
    chances = np.full(len(values), float(len(values)))
    for column in values.T:
        known = ~np.isnan(column)
        if len(np.unique(column[known])) >= FEWEST_VALUES:
            chances[known] *= _chance_of_a_tie(column[known])
    return chances <= MOST_CHANCE


def _chance_of_a_tie(values: NDArray[Any]) -> float:
    """Return the share of pairs that are equal. One tie is added, because a sample cannot show that there are none."""
    counts = np.unique(values, return_counts=True)[1]
    ties = (counts * (counts - 1) / 2).sum()
    return float((ties + 1) / (len(values) * (len(values) - 1) / 2 + 1))


def _by_values(values: Floats) -> list[str]:
    return [_digest(row.tobytes(), DIGEST_LENGTH) for row in values]


def _by_id(dataset: Dataset, features: Sequence[str]) -> list[str]:
    """Return each case's digest, or "" if it has no id."""
    digests = []
    for case, row in zip(dataset.given_ids, _values(dataset, features), strict=True):
        key = value_key(case).encode()
        digests.append(_digest(key, DIGEST_LENGTH) + _digest(key + row.tobytes(), VALUES_LENGTH) if case else "")
    return digests


def _digest(content: bytes, length: int) -> str:
    return hashlib.sha256(content).hexdigest()[:length]
