"""From labelled cases to a model file."""

from dataclasses import asdict, dataclass

from cytorisk import __version__
from cytorisk.arrays import Floats
from cytorisk.model.card import ClassSummary, Data
from cytorisk.model.file import ModelFile, Ranges, Scaling
from training import card_text
from training.data.dataset import Dataset, fingerprint, load_wdbc
from training.selection.folds import generator
from training.selection.procedure import Selection, select
from training.selection.threshold import choose_threshold
from training.settings import Settings
from training.validation import claims
from training.validation.nested import Validation, bootstrap_fits, check_enough_cases, compare_full_model, validate
from training.validation.performance import measure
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
        threshold_reason=claims.threshold_reason(selection, settings),
        intended_use=card_text.INTENDED_USE,
        limits=card_text.limits(cancers, len(y), is_wdbc=is_wdbc),
        cautions=claims.cautions(performance, selection, settings) + dataset.cautions,
        data=Data(
            source=card_text.WDBC_SOURCE if is_wdbc else card_text.OWN_SOURCE,
            sha256=sha256,
            cases=len(y),
            benign=summarise_class(X[~y]),
            malignant=summarise_class(X[y]),
        ),
        settings=asdict(settings),
        version=__version__,
        validation=claims.validation_method(validation, settings),
        performance=performance,
        full_model=compare_full_model(sample, validation),
    )
    return Trained(model.model_copy(update={"model_id": model.computed_id()}), settings, selection, validation)


def summarise_class(X: Floats) -> ClassSummary:
    return ClassSummary(cases=len(X), means=X.mean(axis=0).tolist(), sds=X.std(axis=0, ddof=1).tolist())
