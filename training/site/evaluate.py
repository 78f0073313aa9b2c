"""Checking a model on a site's own cases, and the verdict that the evidence allows."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import IO, Literal

import numpy as np
from scipy.special import logit

from cytorisk.errors import CytoriskError, Issue, counted, listed, printable
from cytorisk.features.plausibility import SIZES
from cytorisk.model.card import METRICS, USEFUL_AUC, Estimate, Performance, Sites
from cytorisk.model.file import ModelFile
from cytorisk.reading.options import ReadOptions
from training.data.dataset import Dataset, read_fixed
from training.data.options import ColumnOptions
from training.data.rows import open_table
from training.data.sample import Sample, count_patients
from training.site.shifts import Shift, cases_needed, labelled_shifts, unlabelled_shift, watched
from training.validation.by_site import describe_sites, site_cautions
from training.validation.performance import Outcomes, effective_cases, measure, wilson

# With fewer patients in a class, its rate says next to nothing.
FEWEST_IN_A_CLASS = 10
# Refusing more of a class than this leaves cases that may not stand for it.
MOST_REFUSED = 0.1
# A check that could miss a shift of this many training SDs cannot pass.
GROSS_SHIFT = 1.25
# A check cannot pass while the AUC could be this much lower than in validation.
SERIOUS_LOSS = 0.14
# A sample within this of the validated AUC scores as well as the validation.
AS_WELL = 0.06
MOST_NAMED, MOST_DIFFERENCES = 30, 5


@dataclass(frozen=True, eq=False)
class SiteCheck:
    outcomes: Outcomes
    performance: Performance | None  # None without diagnoses
    malignant_share: float  # known, or estimated
    shifts: dict[str, Shift]
    findings: list[str]  # reasons not to use the model here
    doubts: list[str]  # reasons why the lack of a finding proves little
    would_refuse: int  # cases that were measured here, but that the service would refuse
    cautions: list[str]  # these do not affect the verdict
    sites: Sites | None

    @property
    def verdict(self) -> Literal["PASSED", "FLAGGED", "INCONCLUSIVE"]:
        return "FLAGGED" if self.findings else "INCONCLUSIVE" if self.doubts else "PASSED"

    @property
    def reasons(self) -> list[str]:
        passed = "No shift was detected."
        if self.performance:
            passed += (
                f" The AUC is at most {AS_WELL} below that in validation, or a loss of {SERIOUS_LOSS} is excluded. The "
                "sensitivity and specificity are not clearly lower."
            )
        return self.findings or self.doubts or [passed]


@dataclass(frozen=True)
class ServiceChecks:
    """What the service's own checks say of a site's cases."""

    refused: int
    findings: list[str]
    cautions: list[str]  # on the versions of tools


def read_site_cases(file: IO[bytes], model: ModelFile, columns: ColumnOptions, reading: ReadOptions) -> Dataset:
    """Where most cases are far outside the training range, that is a finding and not a fault of their rows."""
    features, fallback = (model.as_feature_set(any_scale=any_scale, any_protocol=True) for any_scale in (False, True))
    return read_fixed(
        open_table(file, columns, reading, features), columns, features, fallback=fallback, one_class=True
    )


def check_site(model: ModelFile, dataset: Dataset) -> SiteCheck:
    sample = dataset.sample
    outcomes = outcomes_of(model, dataset.sample)
    performance = measure(outcomes)
    shifts = labelled_shifts(model, sample)
    service = _service_checks(model, dataset)
    findings = service.findings + _findings(model, shifts)
    findings += [
        f"{METRICS[name].title} is clearly lower than in validation." for name in clearly_lower(performance, model)
    ]
    doubts = [
        *_hidden_by_missing_values(model, sample),
        *_hidden_by_refusals(model, dataset, outcomes),
        *_too_few(model, sample, shifts, labelled=True),
    ]
    doubts += _possible_loss(model, performance)
    share = float(sample.y.mean())
    sites = None
    cautions = service.cautions + calibration_cautions(model, performance, share)
    if dataset.sites is not None:
        sites = describe_sites(outcomes, dataset.sites)
        cautions += site_cautions(outcomes, dataset.sites)
    return SiteCheck(outcomes, performance, share, shifts, findings, doubts, service.refused, cautions, sites)


def check_drift(model: ModelFile, dataset: Dataset) -> SiteCheck:
    """Check cases that have no diagnoses yet."""
    sample = dataset.sample
    refused = dataset.refused.total
    outcomes = outcomes_of(model, sample)
    shift, share = unlabelled_shift(model, sample)
    shifts = {"all cases": shift}
    doubts = _hidden_by_missing_values(model, sample) + _too_few(model, sample, shifts, labelled=False)
    if refused > MOST_REFUSED * (refused + len(sample.y)):
        doubts.insert(0, f"{refused:,} of {refused + len(sample.y):,} rows were refused, which could hide a shift.")
    service = _service_checks(model, dataset)
    findings = service.findings + _findings(model, shifts)
    sites = None if dataset.sites is None else describe_sites(outcomes, dataset.sites)
    return SiteCheck(outcomes, None, share, shifts, findings, doubts, service.refused, service.cautions, sites)


def clearly_lower(found: Performance, model: ModelFile) -> list[str]:
    """The figures whose interval lies wholly below the validated one."""
    return [name for name in ("auc", "sensitivity", "specificity") if found[name].is_below(model.performance[name].low)]


def mostly_missing(model: ModelFile, sample: Sample) -> set[str]:
    """The features that more than half of the cases lack."""
    return set(compress(model.features, 2 * np.isnan(sample.X).sum(axis=0) > len(sample.y)))


def moved_features(model: ModelFile, shifts: dict[str, Shift]) -> list[str]:
    moved = np.flatnonzero(np.any([shift.flagged for shift in shifts.values()], axis=0))
    return [model.features[j] for j in watched(model)[moved]]


def outcomes_of(model: ModelFile, sample: Sample) -> Outcomes:
    if not len(sample.y):
        raise CytoriskError("every row was refused, so there is nothing to evaluate")
    eta = model.as_model(model.features).log_odds(sample.X)[None]
    return Outcomes.at_threshold(sample, eta, model.threshold)


def _service_checks(model: ModelFile, dataset: Dataset) -> ServiceChecks:
    sample = dataset.sample
    features = model.as_feature_set(any_protocol=True)
    issues = features.protocol.check(dataset.words, len(sample.y))
    differing = {row for row, some in issues.items() if any(issue.code == "different_protocol" for issue in some)}
    far = {row: some for row, some in features.find_impossible(sample.X).items() if row not in differing}
    counts = Counter(issue for some in issues.values() for issue in some).most_common()
    texts = {
        code: [f"In {n:,} of {len(sample.y):,} cases, {issue.message}" for issue, n in counts if issue.code == code]
        for code in ("different_protocol", "different_version")
    }
    findings = [f"{text} The service refuses such cases." for text in texts["different_protocol"][:MOST_DIFFERENCES]]
    return ServiceChecks(
        refused=len(differing) + len(far),
        findings=findings + _other_scale(far, sample),
        cautions=texts["different_version"][:MOST_DIFFERENCES],
    )


def _other_scale(refused: dict[int, list[Issue]], sample: Sample) -> list[str]:
    if not refused:
        return []
    names = list(dict.fromkeys(issue.field or "" for issues in refused.values() for issue in issues))
    return [
        f"The scale differs from that of the training data: {len(refused):,} of {len(sample.y):,} cases are so far "
        f"outside the training range of {listed(names)} that the service would refuse them. Check the units. Then "
        "convert the values, or rescale the model with cytorisk adapt."
    ]


def _findings(model: ModelFile, shifts: dict[str, Shift]) -> list[str]:
    findings = []
    if model.is_uninformative:
        findings.append(
            "In its own validation, the model was not clearly better than chance. Do not use it at any site."
        )
    if moved := moved_features(model, shifts):
        names = ", ".join(map(printable, moved[:MOST_NAMED]))
        if len(moved) > MOST_NAMED:
            names += ", and more"
        finding = f"{len(moved):,} of the {len(watched(model)):,} features shifted (marked *): {names}."
        if model.feature_set == "wdbc" and any(name.startswith(SIZES) for name in moved):
            finding += " The size features shifted, so check the microscope's magnification and pixel scale."
        remedy = "If the new scale is permanent, cytorisk adapt can rescale the model using labelled cases."
        findings.append(f"{finding} Do not rely on this model here until the cause is found. {remedy}")
    return findings


def _possible_loss(model: ModelFile, found: Performance) -> list[str]:
    """A sample that scores as well as the validation gives no sign of a loss, even if its interval is wide."""
    auc = found.auc
    validated = model.performance.auc.estimate
    if auc.estimate is None or validated is None or auc.estimate >= validated:
        return []
    least = USEFUL_AUC if validated - auc.estimate <= AS_WELL else max(validated - SERIOUS_LOSS, USEFUL_AUC)
    if auc.is_above(least):
        return []
    return [
        f"The AUC is {auc}, compared with {validated:.3f} in validation, and it could be below {least:.2f}, which "
        "would be a serious loss. Add cases to settle this, and check how they were measured."
    ]


def _hidden_by_missing_values(model: ModelFile, sample: Sample) -> list[str]:
    rare = mostly_missing(model, sample)
    if names := [name for name in model.required_features if name in rare]:
        return [f"Most of these cases lack {listed(names)}, so a shift there could go undetected."]
    return []


def _hidden_by_refusals(model: ModelFile, dataset: Dataset, outcomes: Outcomes) -> list[str]:
    """Refusals could hide the answer if they are many, or if getting them all wrong would be a finding."""
    refused = dataset.refused
    y = outcomes.y
    right = outcomes.flagged[0] == outcomes.y
    doubts = []
    for name, rows, count, validated in (
        ("malignant", y, refused.malignant, model.performance.sensitivity),
        ("benign", ~y, refused.benign, model.performance.specificity),
    ):
        if lost := count + refused.unlabelled:
            scored = effective_cases(dataset.sample.patients[rows]) if rows.any() else 0
            worst = wilson(right[rows].sum() / (rows.sum() + lost), scored + lost)
            if lost > MOST_REFUSED * (rows.sum() + lost) or worst.is_below(validated.low):
                share = f"{lost:,} of {rows.sum() + lost:,} {name} cases"
                if refused.unlabelled:
                    share = f"Up to {share}"
                doubts.append(f"{share} were refused, which could bias the result. Fix them and evaluate again.")
    return doubts


def _too_few(model: ModelFile, sample: Sample, shifts: dict[str, Shift], *, labelled: bool) -> list[str]:
    unit = "patient" if sample.has_repeats else "case"
    lacking = []
    if labelled:
        for name, rows in (("malignant", sample.y), ("benign", ~sample.y)):
            lacking.append((f"{name} {unit}", FEWEST_IN_A_CLASS - count_patients(sample.patients[rows])))
    short = math.ceil(cases_needed(model) - effective_cases(sample.patients)) - sum(max(n, 0) for _, n in lacking)
    lacking.append((unit, short))
    if more := [counted(count, f"more {noun}") for noun, count in lacking if count > 0]:
        wanted = f"{cases_needed(model)} {unit}s are required"
        add = " and ".join(more)
        if labelled:
            wanted += f", with at least {FEWEST_IN_A_CLASS} per class"
            if short > 0:
                add += " of either class"
        return [f"There are too few cases for the check to pass. At least {wanted}: add {add}."]
    if min(shift.visible for shift in shifts.values()) > GROSS_SHIFT:
        cause = "few training cases" if labelled else "few training cases or few features"
        return [
            f"Even a large shift could go undetected, as happens when a model has {cause}. More cases will not help."
        ]
    return []


# Whether a model's probabilities fit a site's cases, and whether the site's prevalence explains it if not.


# A smaller error in the log-odds moves no probability by more than 5 points.
NEGLIGIBLE = 0.2


def calibration_cautions(model: ModelFile, found: Performance, share: float) -> list[str]:
    """These are no findings, because a set of cases that was collected for checking often has extra cancers."""
    level = found.calibration_in_the_large
    slope = found.calibration_slope
    # A LASSO's own slope is often above 1, which is not the site's doing.
    flattest, steepest = sorted((1.0, model.performance.calibration_slope.estimate or 1.0))
    cautions = []
    if is_tilted := slope.is_below(flattest) or slope.is_above(steepest):
        fault = "too extreme" if slope.is_below(flattest) else "too moderate"
        cautions.append(
            f"The probabilities are {fault} for these cases: the calibration slope is {slope}, and 1 is ideal."
        )
    if level.excludes(0) and abs(level.estimate or 0) > NEGLIGIBLE:
        fault = "too low" if level.is_above(0) else "too high"
        text = (
            f"The probabilities are {fault} for these cases: calibration-in-the-large is {level}, and 0 is ideal. They "
            f"assume that {model.assumed_prevalence:.1%} of cases are malignant, and {share:.1%} of these are"
        )
        if _is_explained(level, float(logit(share) - logit(model.assumed_prevalence))) and not is_tilted:
            text += ". If this rate is typical of the site, correct for it with cytorisk adapt --prevalence."
        else:
            text += ". That does not explain the error, so the cases or their measurements differ in some other way."
        cautions.append(text)
    return cautions


def _is_explained(level: Estimate, offset: float) -> bool:
    """Another prevalence adds `offset` to the log-odds. It must remove most of the error, and leave only chance."""
    error = level.estimate or 0
    return abs(error - offset) < abs(error) / 2 and not level.excludes(offset)
