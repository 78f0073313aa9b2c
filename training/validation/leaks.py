"""The best single feature, which is the model's baseline, and the signs that a feature gives the diagnosis away."""

import re
from collections.abc import Sequence

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import listed, quoted
from cytorisk.messages import option
from cytorisk.model.card import Estimate, SingleFeature
from training.auc import weighted_aucs
from training.data.sample import Sample
from training.validation.nested import Validation
from training.validation.performance import auc_estimate
from training.validation.roc import Placements, share_below

# Words for what is known only with the diagnosis or after it. The second kind are outcomes only as a whole name.
OUTCOME_WORDS = re.compile(
    r"alive|benign|biopsy|dead|death|deceased|dfs|diagnosis|died|follow(up)?|histology|logit|malignan(t|cy)|"
    r"metastas[ie]s|mortality|outcome|pathology|pfs|predict(ed|ion)|progression|recurr?(ed|ence)?|relapse|rfs|"
    r"surv(ival|ived)?|os"
)
OUTCOME_NAMES = re.compile(r"cancer|censor(ed)?|event|grade|probability|response|result|stage|status|time|vital status")
# One feature accounts for nearly all of the performance if it has this share of the model's AUC above chance, and
# misranks at most this many times as many pairs. The second keeps a near-perfect model's gain from looking small.
NEARLY_ALL = 0.9
MOST_ERRORS = 1.25
SLACK = 0.005
# A leak stands alone, this far in AUC ahead of the next feature, whereas a real measurement has correlated neighbours.
# In a table of fewer features than this, a real measurement may have none.
LEAD = 0.15
FEWEST_FEATURES = 5


def best_single_feature(sample: Sample, names: Sequence[str], validation: Validation) -> SingleFeature:
    """Return the feature that ranks all the cases best. For its AUC, each validation split chooses it again."""
    training = np.array([np.ones(len(sample.y), bool), *(~held_out for _, held_out in validation.splits)])
    strengths = weighted_aucs(sample.X.T, sample.y, training * sample.weights) - 0.5
    best = np.abs(strengths).argmax(axis=1)
    scores = np.zeros((len(validation.outcomes.log_odds), len(sample.y)))
    for (repeat, held_out), j, strength in zip(validation.splits, best[1:], strengths[1:], strict=True):
        scores[repeat, held_out] = np.sign(strength[j]) * _centiles(sample.X[held_out, j], sample.X[~held_out, j])
    placements = Placements.of(scores[:, validation.tested], validation.outcomes.y, validation.outcomes.patients)
    return SingleFeature(name=names[best[0]], auc=auc_estimate(placements))


def outcome_cautions(from_wildcard: Sequence[str]) -> list[str]:
    """Caution against features that only a wildcard selected, and whose names suggest an outcome."""
    found = [name for name in from_wildcard if _is_named_like_an_outcome(name)]
    if not found:
        return []
    return [
        f"A wildcard pattern selected {listed(found)}, whose name suggests an outcome. A value that is known only "
        "with the diagnosis, or after it, makes performance look much better than it is (data leakage). "
        f"{_remedy(found[:5])}"
    ]


def dominance_cautions(single: SingleFeature, auc: Estimate, from_wildcard: Sequence[str], sample: Sample) -> list[str]:
    """Caution against a feature that a wildcard selected, and that gives nearly all of the performance alone."""
    alone = single.auc.estimate or 0
    whole = auc.estimate or 0
    nearly_all = alone - 0.5 >= NEARLY_ALL * (whole - 0.5) and 1 - alone <= MOST_ERRORS * (1 - whole) + SLACK
    if not (nearly_all and single.name in from_wildcard and _best_stands_alone(sample)):
        return []
    return [
        f"{quoted(single.name)} alone gives an AUC of {alone:.3f}, compared with {whole:.3f} for the whole model. It "
        "was selected by a wildcard pattern, so check that it does not reveal the diagnosis (data leakage). "
        f"{_remedy([single.name])}"
    ]


def _best_stands_alone(sample: Sample) -> bool:
    strengths = np.sort(np.abs(weighted_aucs(sample.X.T, sample.y, sample.weights) - 0.5))
    return len(strengths) >= FEWEST_FEATURES and bool(strengths[-1] - strengths[-2] >= LEAD)


def _remedy(names: Sequence[str]) -> str:
    return (
        f"To leave it out, use {option('exclude', *names[:5])}. If it is measured before the diagnosis, confirm "
        f"it by adding {option('features', *names)}."
    )


def _is_named_like_an_outcome(name: str) -> bool:
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    return any(map(OUTCOME_WORDS.fullmatch, words)) or OUTCOME_NAMES.fullmatch(" ".join(words)) is not None


def _centiles(values: Floats, training: Floats) -> Floats:
    """Rank values from -0.5 to 0.5, so that splits that chose different features can be pooled. Missing is 0."""
    known = training[~np.isnan(training)]
    if not len(known):
        return np.zeros(len(values))
    return np.where(np.isnan(values), 0, share_below(values, known) - 0.5)
