"""From labelled cases to a model file."""

from dataclasses import asdict, dataclass

from cytorisk import __version__
from cytorisk.arrays import Floats
from cytorisk.card import ClassSummary, Data
from cytorisk.model_file import ModelFile, Ranges, Scaling
from training import wording
from training.dataset import Dataset, fingerprint, load_wdbc
from training.performance import measure
from training.sample import generator
from training.selection import Selection, select
from training.settings import Settings
from training.threshold import choose_threshold
from training.validation import Validation, bootstrap_fits, check_enough_cases, compare_full_model, validate
from training.workers import in_parallel, load_solver


@dataclass(frozen=True, eq=False)
class Trained:
    """The model, and the workings that the summary and the report show."""

    model: ModelFile
    settings: Settings
    selection: Selection
    validation: Validation


def train(dataset: Dataset, settings: Settings) -> Trained:
    dataset.refuse_bad_rows()
    sample = dataset.sample
    check_enough_cases(sample, settings)
    load_solver()
    selection = select(sample, settings, generator(settings.seed, "selection"), in_parallel("Choosing lambda"))
    validation = validate(sample, settings, in_parallel("Validating"))
    performance = measure(validation.outcomes)
    X, y, cancers = sample.X, sample.y, int(sample.y.sum())
    sha256 = fingerprint(sample)
    is_wdbc = sha256 == fingerprint(load_wdbc())
    model = ModelFile(
        model_id="",
        intercept=selection.line.intercept,
        coefficients=selection.line.coefficients.tolist(),
        scaling=Scaling(means=X.mean(axis=0).tolist(), sds=X.std(axis=0).tolist()),
        training_ranges=Ranges(low=X.min(axis=0).tolist(), high=X.max(axis=0).tolist()),
        bootstrap_fits=bootstrap_fits(sample, settings, in_parallel("Bootstrapping")),
        lambda_=float(selection.grid[selection.index]),
        alpha=settings.alpha,
        threshold=choose_threshold(selection, settings),
        threshold_reason=wording.threshold_reason(cancers, settings),
        intended_use=wording.INTENDED_USE,
        limits=wording.limits(cancers, len(y), is_wdbc=is_wdbc),
        cautions=wording.cautions(performance, selection.line, cancers, settings) + dataset.cautions,
        data=Data(
            source=wording.WDBC_SOURCE if is_wdbc else wording.OWN_SOURCE,
            sha256=sha256,
            cases=len(y),
            benign=summarise_class(X[~y]),
            malignant=summarise_class(X[y]),
        ),
        settings=asdict(settings),
        version=__version__,
        validation=wording.validation_method(len(validation.outcomes.y), settings),
        performance=performance,
        full_model=compare_full_model(sample, validation),
    )
    return Trained(model.model_copy(update={"model_id": model.computed_id()}), settings, selection, validation)


def summarise_class(X: Floats) -> ClassSummary:
    return ClassSummary(cases=len(X), means=X.mean(axis=0).tolist(), sds=X.std(axis=0, ddof=1).tolist())
