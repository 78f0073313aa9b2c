"""How often `evaluate` raises an alarm and how well `adapt` does, on random draws of WDBC's cases."""

from collections import Counter
from contextlib import suppress

import numpy as np

from benchmarks.harness import print_table
from cytorisk.arrays import Floats
from cytorisk.errors import CytoriskError
from cytorisk.features.feature_set import WDBC
from cytorisk.model.file import BUNDLED_MODEL, ModelFile, read_model_file
from cytorisk.model.formula import probability
from cytorisk.model.scorer import Scorer
from training.data.dataset import Dataset, load_wdbc
from training.data.sample import Sample
from training.site.adapt import adapt
from training.site.evaluate import check_drift, check_site

DRAWS = 100
DRIFT_DRAWS = 1200
LOCAL_CASES = 50


def run() -> None:
    # The training cases stand for a site's here, so the model must not recognise them.
    model = read_model_file(BUNDLED_MODEL).model_copy(update={"training_cases": []})
    wdbc = load_wdbc()
    rng = np.random.default_rng(0)
    changes = {"as they are": np.ones(30), "lengths x0.9": _lengths(0.9), "lengths x0.8": _lengths(0.8)}
    _with_diagnoses(model, wdbc, changes, rng)
    _without_diagnoses(model, wdbc, changes | {"texture x1.3": np.tile([1, 1.3, *[1] * 8], 3)}, rng)
    _adapting(model, wdbc, rng)


def _with_diagnoses(model: ModelFile, wdbc: Sample, changes: dict[str, Floats], rng: np.random.Generator) -> None:
    rows = []
    for malignant, benign in ((6, 54), (25, 25), (10, 50), (10, 140), (40, 60)):
        draws = [_draw(wdbc, malignant, benign, rng) for _ in range(DRAWS)]
        row = [f"{malignant} + {benign}"]
        for factors in changes.values():
            verdicts = Counter(check_site(model, _scaled(draw, factors)).verdict for draw in draws)
            row.append(f"{verdicts['PASSED']} / {verdicts['FLAGGED']}")
        rows.append(row)
    print_table(["malignant + benign; passed / flagged of 100", *changes], rows)


def _without_diagnoses(model: ModelFile, wdbc: Sample, changes: dict[str, Floats], rng: np.random.Generator) -> None:
    draws = [_draw(wdbc, count, 100 - count, rng) for count in rng.integers(3, 81, DRIFT_DRAWS)]
    row = ["flagged"]
    for factors in changes.values():
        flagged = [bool(check_drift(model, _scaled(draw, factors)).findings) for draw in draws]
        row.append(f"{np.mean(flagged):.1%}")
    print_table(["--unlabelled", *changes], [row])


def _adapting(model: ModelFile, wdbc: Sample, rng: np.random.Generator) -> None:
    correct = []
    adapted = []
    uncorrected = []
    for _ in range(DRAWS):
        factors = np.tile(np.exp(rng.uniform(-0.3, 0.3, 10)), 3)
        # The perimeters and areas follow the radius, as they must for the case to stay possible.
        factors[[2, 12, 22]] = factors[0]
        factors[[3, 13, 23]] = factors[0] ** 2
        is_local = rng.permutation(len(wdbc.y)) < LOCAL_CASES
        local = _scaled(wdbc.rows(is_local), factors)
        rest = wdbc.rows(~is_local)
        correct.append(_errors(model, rest, np.ones(30)))
        uncorrected.append(_errors(model, rest, factors))
        with suppress(CytoriskError):
            adapted.append(_errors(adapt(model, local, None), rest, factors))
    conditions = {"the right scale": correct, f"adapted on {LOCAL_CASES} cases": adapted, "no correction": uncorrected}
    rows = []
    for title, runs in conditions.items():
        missed, log_loss = np.mean(runs, axis=0)
        rows.append([title, str(len(runs)), f"{missed:.1%}", f"{log_loss:.3f}"])
    print_table(["on the other cases", "runs not refused", "cancers missed", "log-loss"], rows)


def _errors(model: ModelFile, sample: Sample, factors: Floats) -> list[float]:
    """Return the share of cancers that the model misses, and its log-loss, when the cases are rescaled."""
    eta = Scorer(model).model.log_odds(sample.X * factors)
    missed = np.mean(probability(eta[sample.y]) < model.threshold)
    return [float(missed), float(np.logaddexp(0, np.where(sample.y, -eta, eta)).mean())]


def _lengths(factor: float) -> Floats:
    """Return the factor of each WDBC feature when every length is multiplied by `factor`."""
    return np.tile([factor, 1, factor, factor**2, *[1] * 6], 3)


def _draw(wdbc: Sample, malignant: int, benign: int, rng: np.random.Generator) -> Sample:
    rows = np.concatenate([rng.choice(np.flatnonzero(wdbc.y), malignant), rng.choice(np.flatnonzero(~wdbc.y), benign)])
    return Sample.unweighted(wdbc.X[rows], wdbc.y[rows])


def _scaled(sample: Sample, factors: Floats) -> Dataset:
    return Dataset(Sample.unweighted(sample.X * factors, sample.y), WDBC)
