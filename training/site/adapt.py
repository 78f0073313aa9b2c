"""Adapting a model to a site's scale and prevalence, and refusing where the site needs a model of its own."""

from itertools import compress

import numpy as np

from cytorisk.errors import CytoriskError, counted, listed
from cytorisk.model.card import METRICS, Adaptation, Estimate, Performance
from cytorisk.model.file import FORMAT_VERSION, ModelFile
from cytorisk.version import __version__
from training import card_text
from training.data.dataset import Dataset, fingerprint
from training.data.sample import Sample, count_patients, describe_cases
from training.protocol import learn_protocol
from training.selection.folds import class_counts, generator, stratified_folds
from training.site.evaluate import FEWEST_IN_A_CLASS, clearly_lower, mostly_missing, moved_features, outcomes_of
from training.site.rescaling import at_prevalence, changed, fit_rescaling, rescaled
from training.site.shifts import labelled_shifts
from training.validation.claims import specificity_cautions
from training.validation.performance import Outcomes, effective_cases, measure, normal_estimate

FEWEST_PATIENTS = 30
FOLDS, REPEATS = 5, 5
UNMOVED = "These metrics describe the probabilities before they were adjusted to another prevalence."
OWN_MODEL = "train a model on this site's own cases with cytorisk train"


def adapt(parent: ModelFile, dataset: Dataset | None, prevalence: float | None) -> ModelFile:
    count = len(parent.features)
    earlier = parent.adaptation
    record = Adaptation(
        parent=parent.model_id,
        cases=earlier.cases if earlier else 0,
        factors=[1.0] * count,
        shifts=[0.0] * count,
        prevalence=earlier.prevalence if earlier else None,
    )
    # The other thresholds and the sites' predicted rates were the parent's, and would not be true of this model.
    model = changed(
        parent, operating_points=[], sites=None, adaptation=record, format_version=FORMAT_VERSION, version=__version__
    )
    if dataset is not None:
        model = _to_scale(model, dataset)
    if prevalence is not None:
        model = _to_prevalence(model, prevalence)
    # An earlier adaptation to a prevalence has said so already, unless the validation has just been redone.
    if (prevalence or record.prevalence) and (dataset is not None or not record.prevalence):
        model = changed(model, validation=f"{model.validation} {UNMOVED}")
    limits = card_text.limits(model.data, model.feature_set, model.adaptation)
    return changed(model, limits=limits).with_id()


def cross_validate(parent: ModelFile, sample: Sample) -> Outcomes:
    """Each case is scored on a scale that was estimated without its patient."""
    model = parent.as_model(parent.features)
    assignments = stratified_folds(sample.y, FOLDS, REPEATS, generator(0, "adapt"), sample.patients)
    eta = np.empty(assignments.shape)
    for row, assignment in zip(eta, assignments, strict=True):
        for held_out in (assignment == fold for fold in range(FOLDS)):
            row[held_out] = fit_rescaling(parent, sample.rows(~held_out)).carry(model).log_odds(sample.X[held_out])
    return Outcomes.at_threshold(sample, eta, parent.threshold)


def _to_scale(parent: ModelFile, dataset: Dataset) -> ModelFile:
    sample = dataset.sample
    patients = count_patients(dataset.sample.patients)
    if sample.smaller_class < FEWEST_IN_A_CLASS or patients < FEWEST_PATIENTS:
        raise CytoriskError(
            f"too few cases to adapt a model and validate the result: {class_counts(sample.y, sample.patients)}. At "
            f"least {FEWEST_PATIENTS} patients are required, {FEWEST_IN_A_CLASS} per class. Add cases. If you have "
            f"many more, {OWN_MODEL}"
        )
    rare = mostly_missing(parent, sample)
    if lacking := [name for name in parent.required_features if name in rare]:
        raise CytoriskError(
            f"most of these cases lack {listed(lacking)}, so the local scale cannot be estimated; add the missing "
            "values"
        )
    rescaling = fit_rescaling(parent, sample)
    model = rescaled(parent, rescaling)
    _refuse_outliers(model, sample)
    # A card's figures are for the training share of cancers, whatever prevalence its probabilities assume.
    unmoved = at_prevalence(parent, parent.data.malignant_share)
    outcomes = cross_validate(unmoved, sample)
    performance = measure(outcomes)
    original = measure(outcomes_of(unmoved, sample))
    _refuse_if_worse(parent, performance, outcomes)
    cautions = (
        _no_help(performance, original, parent.performance)
        + [f"About the original model, before it was rescaled: {caution}" for caution in parent.cautions]
        + specificity_cautions(performance, "or train a model on this site's own cases")
    )
    protocol = learn_protocol(dataset, parent.required_features, parent)
    cautions += [
        *protocol.cautions,
        *dataset.cautions,
        *card_text.left_out_cautions(dataset.left_out),
    ]
    if moved := moved_features(model, labelled_shifts(model, sample)):
        cautions.append(
            f"No single scale factor fits both classes for {listed(moved, 10)}, so the local values differ from the "
            "training data in more than scale."
        )
    if any(rare.intersection(compress(parent.features, fit.coefficients)) for fit in parent.bootstrap_fits):
        model = changed(model, bootstrap_fits=[])
        cautions.append(
            "The model gives no stability intervals, because the local cases lack features that the bootstrap fits "
            "use, so the local scale of those features is unknown. Adapt with all the features to keep the intervals."
        )
    if fingerprint(sample) == parent.data.sha256:
        cautions.append(
            "The local cases are the original model's own training cases, so the reported performance is optimistic."
        )
    tested = describe_cases(sample.patients, "local case")
    factors, shifts = rescaling.factors.tolist(), rescaling.shifts.tolist()
    return changed(
        model,
        adaptation=_record(model, parent_performance=original, cases=patients, factors=factors, shifts=shifts),
        data=changed(model.data, sha256=fingerprint(sample)),
        performance=performance,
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


def _to_prevalence(model: ModelFile, prevalence: float) -> ModelFile:
    moved = (
        f"It was then adjusted, together with the probabilities, to a prevalence of {prevalence:.3g}, so no "
        "classification changed."
    )
    return changed(
        at_prevalence(model, prevalence),
        adaptation=_record(model, prevalence=prevalence),
        threshold_reason=f"{model.threshold_reason} {moved}",
    )


def _record(model: ModelFile, **changes: object) -> Adaptation | None:
    return model.adaptation and changed(model.adaptation, **changes)


def _refuse_outliers(model: ModelFile, sample: Sample) -> None:
    """The cases were read with no range, as the parent's is on another scale. One wild value would bend a factor."""
    found = model.as_feature_set().find_impossible(sample.X)
    if names := list(dict.fromkeys(issue.field or "" for issues in found.values() for issue in issues)):
        raise CytoriskError(
            f"even after rescaling, {counted(len(found), 'case')} would be refused for extreme values of "
            f"{listed(names)}. If the values are data entry errors, fix them. Otherwise, {OWN_MODEL}"
        )


def _no_help(found: Performance, original: Performance, validated: Performance) -> list[str]:
    """The factors assume that each class has the same mix of cases as in training. Where it has not, they do harm."""
    loss_before, loss = original.log_loss.estimate or 0, found.log_loss.estimate or 0
    caught_before, caught = original.sensitivity.estimate or 0, found.sensitivity.estimate or 0
    harms = []
    if loss >= loss_before:
        harms.append(f"the log-loss goes from {loss_before:.3f} to {loss:.3f}")
    # A wrong scale can inflate the original model's sensitivity, so a fall to the validated one is no harm.
    if caught < caught_before and validated.sensitivity.is_above(caught):
        harms.append(f"the sensitivity falls from {caught_before:.3f} to {caught:.3f}")
    if not harms:
        return []
    return [
        f"Adapting did not help on the local cases: {', and '.join(harms)}. They may be easier or harder than the "
        "training cases, rather than on another scale. Unless you know that the scale differs, keep the original model."
    ]


def _log_loss_at(share: float, outcomes: Outcomes) -> Estimate:
    """As if this share of the cases were malignant. A log-loss depends on that share, even for a perfect model."""
    losses = np.logaddexp(0, np.where(outcomes.y, -outcomes.log_odds, outcomes.log_odds)).mean(axis=0)
    classes = [(share, outcomes.y), (1 - share, ~outcomes.y)]
    variance = sum(w**2 * losses[rows].var(ddof=1) / effective_cases(outcomes.patients[rows]) for w, rows in classes)
    return normal_estimate(sum(w * losses[rows].mean() for w, rows in classes), variance**0.5)


def _refuse_if_worse(parent: ModelFile, found: Performance, outcomes: Outcomes) -> None:
    worse = [
        f"{METRICS[name].title} {found[name]} compared with {parent.performance[name]}"
        for name in clearly_lower(found, parent)
    ]
    loss = _log_loss_at(parent.data.malignant_share, outcomes)
    validated = parent.performance.log_loss
    # A parent that was itself rescaled was validated on cases whose share of cancers its card does not give.
    if loss.is_above(validated.high) and not (parent.adaptation and parent.adaptation.cases):
        worse.append(f"log-loss {loss} compared with {validated}, both at the training prevalence")
    if worse:
        raise CytoriskError(
            "in cross-validation on these cases, the adapted model is clearly worse than the original model was in its "
            f"own validation: {'; '.join(worse)}. The second figure is not the original model's result on these cases, "
            f"which cytorisk evaluate gives. The cases differ in more than scale, so {OWN_MODEL}"
        )
    if not (found.beats_chance and any(parent.coefficients)):
        raise CytoriskError(
            f"on these cases, the adapted model is not clearly better than chance (AUC {found.auc}); {OWN_MODEL}"
        )
