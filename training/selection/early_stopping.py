"""Cross-validating no further down the grid than it takes to pass the least deviance."""

from itertools import pairwise

import numpy as np

from cytorisk.arrays import Floats, Integers
from training.data.sample import Sample
from training.selection.cross_validation import CrossValidation, Curve, Fitter, Fold, Lines, cross_validate

# The smallest lambdas cost the most and are seldom the best. Each stage starts its fits afresh, so there are few.
STAGES = (0, 60, 70, None)
# A deviance this far above its least is taken to be overfitting, which smaller lambdas only make worse.
RISE = 1.02


def cross_validate_past_best(
    sample: Sample, assignments: Integers, grid: Floats, fit: Fitter
) -> tuple[CrossValidation, Curve]:
    """The folds and the deviance over the start of `grid`, or over all of it if the deviance does not turn up."""
    stages, curves = [], []
    for start, stop in pairwise(STAGES):
        stages.append(cross_validate(sample, assignments, grid[start:stop], fit))
        curves.append(stages[-1].curve("deviance"))
        deviance = np.concatenate([curve.mean for curve in curves])
        if deviance[-1] > RISE * deviance.min():
            break
    repeats = [
        [_joined(parts) for parts in zip(*folds, strict=True)]
        for folds in zip(*(stage.repeats for stage in stages), strict=True)
    ]
    errors = np.concatenate([curve.standard_error for curve in curves])
    return CrossValidation(sample, repeats), Curve(deviance, errors, higher_is_better=False)


def _joined(parts: tuple[Fold, ...]) -> Fold:
    intercepts = np.concatenate([part.lines.intercepts for part in parts])
    return Fold(parts[0].held_out, Lines(intercepts, np.concatenate([part.lines.coefficients for part in parts])))
