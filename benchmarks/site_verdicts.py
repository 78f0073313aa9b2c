"""How often `evaluate` and `adapt` say the right thing at simulated sites whose truth is known."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from benchmarks.harness import print_table
from benchmarks.populations import Population, Study, like_radiomics, like_wdbc
from cytorisk.arrays import Floats
from cytorisk.errors import CytoriskError
from cytorisk.features.feature_set import own_features
from cytorisk.model.file import ModelFile
from training import pipeline
from training.auc import weighted_aucs
from training.data.dataset import Dataset
from training.data.sample import Sample
from training.settings import Settings
from training.site.adapt import adapt
from training.site.evaluate import SiteCheck, check_site

# A verdict depends on how well validation happened to estimate the model's AUC, so models matter more than sites.
MODELS, SITES_EACH = 50, 4
POPULATIONS: dict[str, Population] = {"WDBC": like_wdbc, "wide": like_radiomics}
TRAINING, RARE_TRAINING, TRUTH = Study(80, 120), Study(60, 240), Study(2000, 3000)
# The AUC that noisier measurements lose, and how far another case mix moves a class towards the other or away.
LOSS, CASE_MIX = 0.13, 0.35
NETWORK = 8
Results = Iterator[tuple[str, bool]]


def run() -> None:
    found = {name: _rates(population) for name, population in POPULATIONS.items()}
    rows = [[event, *(f"{one[event]:.0%}" for one in found.values())] for event in found["wide"]]
    print_table([f"of {MODELS * SITES_EACH} sites", *found], rows)


def _rates(population: Population) -> dict[str, float]:
    events = defaultdict(list)
    for results in Parallel(n_jobs=-1)(delayed(_one_model)(population, seed) for seed in range(MODELS)):
        for event, happened in results:
            events[event].append(happened)
    return {event: float(np.mean(happened)) for event, happened in events.items()}


def _one_model(population: Population, seed: int) -> list[tuple[str, bool]]:
    rng = np.random.default_rng(seed)
    model, rare = (_train(population(study, rng), seed) for study in (TRAINING, RARE_TRAINING))
    noise = _noise_for_loss(model, population(TRUTH, rng), rng)
    results: list[tuple[str, bool]] = []
    for _ in range(SITES_EACH):
        results += _checks(model, population, noise, rng)
        results += _adaptations(model, rare, population, rng)
    for _ in range(SITES_EACH):
        results += _networks(model, population, noise, rng)
    return results


def _checks(model: ModelFile, population: Population, noise: float, rng: np.random.Generator) -> Results:
    for count in (60, 150):
        sample = population(Study(count * 2 // 5, count * 3 // 5), rng)
        check = check_site(model, _dataset(sample))
        yield f"unchanged, {count} cases: PASSED", check.verdict == "PASSED"
        yield (
            f"noisier, {count} cases: PASSED",
            check_site(model, _dataset(_noisier(sample, noise, rng))).verdict == "PASSED",
        )
    yield "unchanged, 150 cases: a calibration caution", bool(check.cautions)
    rarer = " ".join(check_site(model, _dataset(population(Study(15, 135), rng))).cautions)
    yield "10% malignant, not 40%: a calibration caution", "too high" in rarer
    yield "10% malignant, not 40%: --prevalence advised", "--prevalence" in rarer
    rescaled = " ".join(check_site(model, _dataset(replace(sample, X=sample.X * 1.25))).cautions)
    yield "values x1.25: --prevalence advised", "--prevalence" in rescaled


def _networks(model: ModelFile, population: Population, noise: float, rng: np.random.Generator) -> Results:
    """Check eight sites of 60 cases together, with `--site`."""
    first, *others = (population(Study(24, 36), rng) for _ in range(NETWORK))

    def check(site: Sample) -> SiteCheck:
        parts = [site, *others]
        sample = Sample.unweighted(np.vstack([part.X for part in parts]), np.concatenate([part.y for part in parts]))
        names = np.repeat([f"site {k}" for k in range(NETWORK)], len(site.y))
        return check_site(model, replace(_dataset(sample), sites=names))

    yield "eight unchanged sites: PASSED", check(first).verdict == "PASSED"
    rescaled = check(replace(first, X=first.X * 1.25))
    is_named = rescaled.verdict == "FLAGGED" and "'site 0'" in rescaled.reasons[0]
    yield "one of eight sites with values x1.25: FLAGGED and named", is_named
    noisier = check(_noisier(first, noise, rng))
    is_named = noisier.verdict == "FLAGGED" and "'site 0'" in noisier.reasons[0]
    yield "one of eight sites noisier: FLAGGED and named", is_named
    is_cautioned = any("'site 0'" in text for text in noisier.cautions)
    yield "one of eight sites noisier: named in the verdict or a caution", is_named or is_cautioned


def _adaptations(model: ModelFile, rare: ModelFile, population: Population, rng: np.random.Generator) -> Results:
    even = population(Study(75, 75), rng)
    outcome = _adapted(rare, replace(even, X=even.X * 1.25))
    yield "values x1.25, 50% malignant, not 20%: adapt refuses", outcome == "refused"
    usual = population(Study(60, 90), rng)
    yield "values x1.25: adapt refuses or cautions", _adapted(model, replace(usual, X=usual.X * 1.25)) != "adapted"
    gap = np.subtract(model.data.malignant.means, model.data.benign.means)
    for name, sample, moved in (
        ("easier benign", population(Study(15, 135), rng), False),
        ("harder malignant", usual, True),
    ):
        shifted = replace(sample, X=sample.X - CASE_MIX * np.outer(sample.y == moved, gap))
        yield f"{name} cases: adapt refuses or cautions", _adapted(model, shifted) != "adapted"


def _adapted(model: ModelFile, sample: Sample) -> str:
    try:
        cautions = adapt(model, _dataset(sample), None).cautions
    except CytoriskError:
        return "refused"
    return "cautioned" if any("did not help" in text for text in cautions) else "adapted"


def _train(sample: Sample, seed: int) -> ModelFile:
    return pipeline.train(_dataset(sample), Settings(repeats=2, bootstrap=0, winsorize=0.05, seed=seed), jobs=1).model


def _dataset(sample: Sample) -> Dataset:
    return Dataset(sample, own_features([f"x{j}" for j in range(sample.X.shape[1])]))


def _noisier(sample: Sample, noise: float, rng: np.random.Generator) -> Sample:
    """The means stay as they are, so the check for shifts cannot see this."""
    return replace(sample, X=sample.X + noise * sample.X.std(axis=0) * rng.normal(size=sample.X.shape))


def _noise_for_loss(model: ModelFile, truth: Sample, rng: np.random.Generator) -> float:
    def auc(X: Floats) -> float:
        return float(weighted_aucs(model.as_model(model.features).log_odds(X)[None], truth.y, truth.weights)[0])

    wanted = auc(truth.X) - LOSS
    return float(next(noise for noise in np.arange(0.5, 20, 0.1) if auc(_noisier(truth, noise, rng).X) <= wanted))
