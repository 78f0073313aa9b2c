"""Adapting a model to a site's scale and prevalence, and refusing where the site needs a model of its own."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cytorisk.errors import CytoriskError, counted, listed
from cytorisk.model.card import METRICS, Adaptation, Estimate, Performance
from cytorisk.model.file import FORMAT_VERSION, ModelFile
from cytorisk.version import __version__
from training import card_text
from training.card_text import specificity_cautions
from training.data.dataset import Dataset, fingerprint
from training.data.sample import Sample, count_patients, describe_cases
from training.protocol import learn_protocol
from training.selection.folds import class_counts, generator, stratified_folds
from training.site.rescaling import Rescaling, at_prevalence, changed, fit_rescaling, rescaled
from training.site.shifts import labelled_shifts, mostly_missing, moved_features, run_service_checks
from training.validation.performance import Outcomes, clearly_lower, effective_cases, measure, normal_estimate
from training.validation.recognition import digest_cases, recognise

FEWEST_PATIENTS = 30
# With fewer patients in a class, its rate says next to nothing.
FEWEST_IN_A_CLASS = 10
FOLDS = 5
REPEATS = 5
UNMOVED = "These metrics describe the probabilities before they were adjusted to another prevalence."
OWN_MODEL = "train a model on this site's own cases with cytorisk train"


@dataclass(frozen=True, eq=False)
class _Trial:
    """A model that was rescaled to a site's cases, and how it and the original did on them."""

    model: ModelFile
    rescaling: Rescaling
    performance: Performance  # cross-validated
    original: Performance
    log_loss_change: Estimate


def adapt(parent: ModelFile, dataset: Dataset | None, prevalence: float | None) -> ModelFile:
    count = len(parent.features)
    earlier = parent.adaptation
    adaptation = Adaptation(
        parent=parent.model_id,
        cases=earlier.cases if earlier else 0,
        factors=[1.0] * count,
        shifts=[0.0] * count,
        prevalence=earlier.prevalence if earlier else None,
    )
    # The other thresholds and the groups' figures were the parent's, and would not be true of this model.
    model = changed(
        parent,
        operating_points=[],
        sites=None,
        subgroups=[],
        adaptation=adaptation,
        format_version=FORMAT_VERSION,
        version=__version__,
    )
    if dataset is not None:
        model = _to_scale(model, dataset)
    if prevalence is not None:
        model = _to_prevalence(model, prevalence)
    # An earlier adaptation to a prevalence has said so already, unless the validation has just been redone.
    already_said = adaptation.prevalence is not None and dataset is None
    is_moved = prevalence is not None or adaptation.prevalence is not None
    if is_moved and not already_said:
        model = changed(model, validation=f"{model.validation} {UNMOVED}")
    limits = card_text.limits(model.data, model.feature_set, model.adaptation)
    return changed(model, limits=limits).with_id()


def outcomes_of(model: ModelFile, sample: Sample) -> Outcomes:
    """Score the cases with a model as it is."""
    if not len(sample.y):
        raise CytoriskError("every row was refused, so there is nothing to evaluate")
    eta = model.as_model(model.features).log_odds(sample.X)[None]
    return Outcomes.at_threshold(sample, eta, model.threshold)


def has_enough_cases(sample: Sample) -> bool:
    return sample.smaller_class >= FEWEST_IN_A_CLASS and count_patients(sample.patients) >= FEWEST_PATIENTS


def rescaling_helps(parent: ModelFile, sample: Sample) -> bool:
    """Return whether `adapt` would accept these cases, do no harm, and restore any discrimination that was lost."""
    try:
        trial = _try_rescaling(parent, sample)
    except CytoriskError:
        return False
    least = parent.performance.auc.low or 0
    if trial.original.auc.is_below(least) and (trial.performance.auc.estimate or 0) < least:
        return False
    return not describe_harm(trial.performance, trial.original, parent.performance)


def describe_harm(found: Performance, original: Performance, development: Performance) -> str:
    """Say how the adapted model is worse than the original on the same cases, or return "" if it is not.

    The factors assume that each class has the same mix of cases as in training. Where it has not, they do harm.
    """
    loss_before = original.log_loss.estimate or 0
    loss = found.log_loss.estimate or 0
    caught_before = original.sensitivity.estimate or 0
    caught = found.sensitivity.estimate or 0
    harms = []
    if loss >= loss_before:
        harms.append(f"the log-loss goes from {loss_before:.3f} to {loss:.3f}")
    # A wrong scale can inflate the original model's sensitivity, so a fall to that in development is no harm.
    if caught < caught_before and development.sensitivity.is_above(caught):
        harms.append(f"the sensitivity falls from {caught_before:.3f} to {caught:.3f}")
    return ", and ".join(harms)


def _try_rescaling(parent: ModelFile, sample: Sample) -> _Trial:
    """Rescale the model and validate the result. Raise an error if the cases or the result are not good enough."""
    if not has_enough_cases(sample):
        raise CytoriskError(
            f"too few cases to adapt a model and validate the result: {class_counts(sample.y, sample.patients)}. At "
            f"least {FEWEST_PATIENTS} patients are required, {FEWEST_IN_A_CLASS} per class. Add cases. If you have "
            f"many more, {OWN_MODEL}"
        )
    rare = mostly_missing(parent, sample)
    lacking = [name for name in parent.required_features if name in rare]
    if lacking:
        raise CytoriskError(
            f"most of these cases lack {listed(lacking)}, so the local scale cannot be estimated; add the missing "
            "values"
        )
    rescaling = fit_rescaling(parent, sample)
    model = rescaled(parent, rescaling)
    _refuse_outliers(model, sample)
    # A card's figures are for the training share of cancers, whatever prevalence its probabilities assume.
    unmoved = at_prevalence(parent, parent.data.malignant_share)
    outcomes = _cross_validate(unmoved, sample)
    performance = measure(outcomes)
    _refuse_if_worse(parent, performance, outcomes)
    original = outcomes_of(unmoved, sample)
    return _Trial(model, rescaling, performance, measure(original), _log_loss_change(original, outcomes))


def _cross_validate(parent: ModelFile, sample: Sample) -> Outcomes:
    """Score each case on a scale that was estimated without its patient."""
    model = parent.as_model(parent.features)
    assignments = stratified_folds(sample.y, FOLDS, REPEATS, generator(0, "adapt"), sample.patients)
    eta = np.empty(assignments.shape)
    for row, assignment in zip(eta, assignments, strict=True):
        for fold in range(FOLDS):
            held_out = assignment == fold
            row[held_out] = fit_rescaling(parent, sample.rows(~held_out)).carry(model).log_odds(sample.X[held_out])
    return Outcomes.at_threshold(sample, eta, parent.threshold)


def _to_scale(parent: ModelFile, dataset: Dataset) -> ModelFile:
    sample = dataset.sample
    versions = run_service_checks(parent, dataset).versions
    try:
        trial = _try_rescaling(parent, sample)
    except CytoriskError as error:
        if not versions:
            raise
        raise CytoriskError(f"{versions[0]} Do that before anything else. With these values, {error}") from None
    model = trial.model
    protocol = learn_protocol(dataset, parent.required_features, parent)
    cautions = [f"This model was adapted to values that may be wrong. {text}" for text in versions]
    cautions += _cautions(parent, trial, dataset)
    cautions += protocol.cautions
    cautions += [*dataset.cautions, *card_text.left_out_cautions(dataset.left_out)]
    rare = mostly_missing(parent, sample)
    if any(rare.intersection(compress(parent.features, fit.coefficients)) for fit in parent.bootstrap_fits):
        model = changed(model, bootstrap_fits=[])
        cautions.append(
            "The model gives no stability intervals, because the local cases lack features that the bootstrap fits "
            "use, so the local scale of those features is unknown. Adapt with all the features to keep the intervals."
        )
    adaptation = _adaptation(
        model,
        parent_performance=trial.original,
        log_loss_change=trial.log_loss_change,
        cases=count_patients(sample.patients),
        factors=trial.rescaling.factors.tolist(),
        shifts=trial.rescaling.shifts.tolist(),
    )
    tested = describe_cases(sample.patients, "local case")
    return changed(
        model,
        adaptation=adaptation,
        data=changed(model.data, sha256=fingerprint(sample)),
        training_cases=[*parent.training_cases, digest_cases(dataset, parent.required_features)],
        performance=trial.performance,
        full_model=None,
        best_single_feature=None,
        cautions=cautions,
        validation=f"Cross-validation ({REPEATS} x {FOLDS} folds) on {tested} ({sample.y.sum():,} malignant). "
        f"In each fold, the scale factors were estimated without the held-out cases. {dataset.unit}",
        other_columns=list(dict.fromkeys(parent.other_columns + dataset.other_columns)),
        id_column=dataset.roles.name(dataset.roles.id) or parent.id_column,
        threshold_reason=f"The threshold was kept from model {parent.model_id}. Its sensitivity guarantee applies "
        "here only if the local measurements differ in scale alone. The sensitivity shown was measured on the local "
        "cases.",
        **protocol.card_fields,
    )


def _cautions(parent: ModelFile, trial: _Trial, dataset: Dataset) -> list[str]:
    """Return the cautions on the rescaled model's performance."""
    cautions = []
    harm = describe_harm(trial.performance, trial.original, parent.performance)
    if harm:
        cautions.append(
            f"Adapting did not help on the local cases: {harm}. They may be easier or harder than the training cases, "
            "rather than on another scale. Unless you know that the scale differs, keep the original model."
        )
    cautions += [f"About the original model, before it was rescaled: {caution}" for caution in parent.cautions]
    cautions += specificity_cautions(trial.performance, "or train a model on this site's own cases")
    moved = moved_features(trial.model, labelled_shifts(trial.model, dataset.sample))
    if moved:
        cautions.append(
            f"No single scale factor fits both classes for {listed([parent.features[j] for j in moved], 10)}, so the "
            "local values differ from the training data in more than scale."
        )
    trained_on = recognise(parent, dataset).trained_on
    if fingerprint(dataset.sample) == parent.data.sha256:
        cautions.append(
            "The local cases are the original model's own training cases, so the reported performance is optimistic."
        )
    elif trained_on.any():
        cautions.append(
            f"The original model was trained on {trained_on.sum():,} of the {len(trained_on):,} local cases, so the "
            "reported performance is optimistic."
        )
    return cautions


def _to_prevalence(model: ModelFile, prevalence: float) -> ModelFile:
    moved = (
        f"It was then adjusted, together with the probabilities, to a prevalence of {prevalence:.3g}, so no "
        "classification changed."
    )
    return changed(
        at_prevalence(model, prevalence),
        adaptation=_adaptation(model, prevalence=prevalence),
        threshold_reason=f"{model.threshold_reason} {moved}",
    )


def _adaptation(model: ModelFile, **changes: object) -> Adaptation | None:
    return model.adaptation and changed(model.adaptation, **changes)


def _refuse_outliers(model: ModelFile, sample: Sample) -> None:
    """Refuse wild values, which would bend a factor. The cases were read without the parent's range."""
    found = model.as_feature_set().find_impossible(sample.X)
    names = list(dict.fromkeys(issue.field or "" for issues in found.values() for issue in issues))
    if names:
        raise CytoriskError(
            f"even after rescaling, {counted(len(found), 'case')} would be refused for extreme values of "
            f"{listed(names)}. If the values are data entry errors, fix them. Otherwise, {OWN_MODEL}"
        )


def _log_loss_change(original: Outcomes, adapted: Outcomes) -> Estimate:
    """Return the mean paired difference, with an interval that counts patients."""
    changes = adapted.log_losses - original.log_losses
    by_patient = np.bincount(adapted.patients, changes - changes.mean())
    return normal_estimate(float(changes.mean()), float(np.linalg.norm(by_patient)) / len(changes))


def _log_loss_at(share: float, outcomes: Outcomes) -> Estimate:
    """Return the log-loss as if this share of the cases were malignant. Even a perfect model's depends on the share."""
    losses = outcomes.log_losses
    classes = [(share, outcomes.y), (1 - share, ~outcomes.y)]
    variance = sum(w**2 * losses[rows].var(ddof=1) / effective_cases(outcomes.patients[rows]) for w, rows in classes)
    return normal_estimate(sum(w * losses[rows].mean() for w, rows in classes), variance**0.5)


def _refuse_if_worse(parent: ModelFile, found: Performance, outcomes: Outcomes) -> None:
    worse = [
        f"{METRICS[name].title} {found[name]} compared with {parent.performance[name]}"
        for name in clearly_lower(dict(found), parent.performance)
    ]
    loss = _log_loss_at(parent.data.malignant_share, outcomes)
    validated = parent.performance.log_loss
    # A parent that was itself rescaled was validated on cases whose share of cancers its card does not give.
    if loss.is_above(validated.high) and not (parent.adaptation and parent.adaptation.cases):
        worse.append(f"log-loss {loss} compared with {validated}, both at the training prevalence")
    if worse:
        raise CytoriskError(
            "in cross-validation on these cases, the adapted model is clearly worse than the original model was in "
            f"development: {'; '.join(worse)}. The second figure is not the original model's result on these cases, "
            f"which cytorisk evaluate gives. The cases differ in more than scale, so {OWN_MODEL}"
        )
    if not (found.beats_chance and any(parent.coefficients)):
        raise CytoriskError(
            f"on these cases, the adapted model is not clearly better than chance (AUC {found.auc}); {OWN_MODEL}"
        )
