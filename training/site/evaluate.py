"""Checking a model on a site's own cases, and the verdict that the evidence allows."""

from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from scipy.special import logit

from cytorisk.errors import listed, quoted
from cytorisk.model.card import Estimate, Performance, Sites, Subgroup
from cytorisk.model.file import ModelFile
from cytorisk.reading.cases import Cases, input_columns
from cytorisk.reading.options import ReadOptions
from training.data.dataset import Dataset, fingerprint, read_fixed
from training.data.options import ColumnOptions
from training.data.rows import open_table
from training.data.sample import Sample
from training.site import doubts, faults
from training.site.adapt import outcomes_of
from training.site.findings import Finding, Verdict, by_importance
from training.site.shifts import ServiceChecks, Shift, labelled_shifts, run_service_checks, unlabelled_shift
from training.validation.by_site import describe_sites, describe_subgroups, lower_among_sites, site_cautions
from training.validation.performance import Outcomes, clearly_lower, measure
from training.validation.predictions import predictions_csv
from training.validation.recognition import recognise

# A smaller error in the log-odds moves no probability by more than 5 points.
NEGLIGIBLE = 0.2
MOST_SITES_NAMED = 5


@dataclass(frozen=True, eq=False)
class SiteCheck:
    dataset: Dataset  # the cases that the figures describe
    outcomes: Outcomes
    performance: Performance | None  # None without diagnoses, or with diagnoses that would bias it
    malignant_share: float  # known, or estimated
    shifts: dict[str, Shift]
    findings: list[Finding]  # the most important first
    summary: str  # what can be said if there is no finding
    would_refuse: int  # cases that were measured here, but that the service would refuse
    cautions: list[str]  # these do not affect the verdict
    sites: Sites | None
    subgroups: list[Subgroup]

    @property
    def verdict(self) -> Verdict:
        return self.findings[0].verdict if self.findings else "PASSED"

    @property
    def reasons(self) -> list[str]:
        return [finding.reason for finding in self.findings] or [self.summary]

    @property
    def next_step(self) -> str:
        if self.findings:
            return self.findings[0].next_step
        if self.performance is None:
            step = "Evaluate again when the diagnoses are known, because this check does not measure performance."
        else:
            step = "You can use the model here. Evaluate again as diagnoses come in, and after any change of equipment."
        return f"Read the cautions first. {step}" if self.cautions else step


def read_site_cases(file: IO[bytes], model: ModelFile, columns: ColumnOptions, reading: ReadOptions) -> Dataset:
    """Read the cases. If most are far outside the training range, that is a finding and not a fault of their rows."""
    features = model.as_feature_set(any_protocol=True)
    fallback = model.as_feature_set(any_scale=True, any_protocol=True)
    opened = open_table(file, columns, reading, features)
    return read_fixed(opened, columns, features, fallback=fallback, one_class=True)


def check_site(model: ModelFile, dataset: Dataset) -> SiteCheck:
    """Check cases that have diagnoses. If those would bias the performance, check all the cases for drift instead."""
    sample = dataset.sample
    outcomes = outcomes_of(model, sample)
    recognition = recognise(model, dataset)
    seen = doubts.training_cases(recognition.trained_on, labelled=True)
    bias = _verification_bias(model, dataset, outcomes)
    if bias and dataset.with_undiagnosed:
        drift = check_drift(model, dataset.with_undiagnosed)
        drift_faults = [finding for finding in drift.findings if finding.verdict == "FLAGGED"]
        return replace(drift, findings=by_importance(drift_faults + seen + bias))

    performance = measure(outcomes)
    shifts = labelled_shifts(model, sample)
    service = run_service_checks(model, dataset)
    findings = _faults(model, dataset, shifts, clearly_lower(dict(performance), model.performance), service)
    if not findings:
        findings += doubts.too_few_cases(model, sample, labelled=True) or doubts.low_power(shifts, labelled=True)
        findings += doubts.possible_loss(model, performance.auc)
    findings += doubts.hidden_by_missing_values(model, sample)
    findings += doubts.hidden_by_refusals(model, dataset, outcomes)
    findings += seen

    share = float(sample.y.mean())
    causes = {finding.cause for finding in findings}
    may_adapt = causes.isdisjoint({"version", "one_site", "case_mix", "lower_auc"})
    cautions = _calibration_cautions(model, performance, share, may_adapt) + recognition.cautions
    return _conclude(model, dataset, outcomes, performance, share, shifts, service, findings, cautions)


def check_drift(model: ModelFile, dataset: Dataset) -> SiteCheck:
    """Check cases that have no diagnoses yet."""
    sample = dataset.sample
    outcomes = outcomes_of(model, sample)
    shift, share = unlabelled_shift(model, sample)
    shifts = {"all cases": shift}
    service = run_service_checks(model, dataset)
    findings = _faults(model, dataset, shifts, None, service)
    if not findings:
        findings += doubts.too_few_cases(model, sample, labelled=False) or doubts.low_power(shifts, labelled=False)
    findings += doubts.hidden_by_missing_values(model, sample)
    findings += doubts.drift_hidden_by_refusals(dataset)
    findings += doubts.training_cases(recognise(model, dataset).trained_on, labelled=False)
    return _conclude(model, dataset, outcomes, None, share, shifts, service, findings, [])


def scored_cases(model: ModelFile, dataset: Dataset) -> bytes:
    """Return the file of predictions. A case that the service would refuse gets no probability, and is left out."""
    scored = np.ones(len(dataset.sample.y), bool)
    scored[list(run_service_checks(model, dataset).refused)] = False
    inputs = input_columns(Cases([], dataset.sample.X, {}, dataset.words), dataset.features)
    trained_on = recognise(model, dataset).trained_on | (fingerprint(dataset.sample) == model.data.sha256)
    marks = np.where(trained_on, "yes", "").tolist() if trained_on.any() else None
    return predictions_csv(dataset, outcomes_of(model, dataset.sample).of_cases(scored), scored, inputs, marks)


def _conclude(
    model: ModelFile,
    dataset: Dataset,
    outcomes: Outcomes,
    performance: Performance | None,
    malignant_share: float,
    shifts: dict[str, Shift],
    service: ServiceChecks,
    findings: list[Finding],
    cautions: list[str],
) -> SiteCheck:
    """Add what does not affect the verdict: the tables of sites and subgroups, and the remaining cautions."""
    if not any(finding.cause == "version" for finding in findings):
        cautions = service.versions + cautions
    sites = None
    if dataset.sites is not None:
        sites = describe_sites(outcomes, dataset.sites)
        if performance:
            cautions = cautions + site_cautions(outcomes, dataset.sites)
        if performance and not findings:
            cautions = cautions + _weak_sites(model, sites)
    return SiteCheck(
        dataset=dataset,
        outcomes=outcomes,
        performance=performance,
        malignant_share=malignant_share,
        shifts=shifts,
        findings=by_importance(findings),
        summary=_summary(model, performance, sites),
        would_refuse=len(service.refused),
        cautions=cautions,
        sites=sites,
        subgroups=describe_subgroups(outcomes, dataset.subgroups),
    )


def _faults(
    model: ModelFile,
    dataset: Dataset,
    shifts: dict[str, Shift],
    lower: dict[str, Estimate] | None,
    service: ServiceChecks,
) -> list[Finding]:
    """Find the faults of all the cases together, and of each site. `lower` is as in `find_faults`."""
    found = faults.find_faults(model, dataset.sample, shifts, lower, service)
    found += _failing_sites(model, dataset, labelled=lower is not None, whole_fails=bool(found))
    if found:
        found += faults.other_version(service)
    return found + faults.uninformative(model)


def _failing_sites(model: ModelFile, dataset: Dataset, *, labelled: bool, whole_fails: bool) -> list[Finding]:
    if dataset.sites is None:
        return []
    names = np.unique([*dataset.sites, *dataset.refused_sites]).tolist()
    if len(names) == 1:
        return []
    failing = {}
    for name in names:
        sample = dataset.sample.rows(dataset.sites == name)
        found = faults.mostly_refused(len(sample.y), dataset.refused_sites.count(name))
        if len(sample.y) and not found:
            found = _faults_among_sites(model, sample, len(names), labelled=labelled)
        if found:
            failing[name] = by_importance(found)
    if whole_fails and len(failing) == len(names):  # then the fault of the whole says what to do
        reason = f"Each of the {len(names):,} sites also fails on its own: {listed(names)}."
        return [Finding("every_site", reason, "Deal with the fault that the sites share, and evaluate again.")]
    findings = []
    for name, found in list(failing.items())[:MOST_SITES_NAMED]:
        reason = f"The site {quoted(name)} fails on its own. {' '.join(finding.reason for finding in found)}"
        step = f"This step is for the site {quoted(name)}, and its cases alone. {found[0].next_step}"
        findings.append(Finding("one_site", reason, step))
    others = list(failing)[MOST_SITES_NAMED:]
    if others:
        reason = f"Other sites fail too: {listed(others, len(others))}."
        findings.append(Finding("one_site", reason, "Evaluate the cases of each of these sites on their own."))
    return findings


def _faults_among_sites(model: ModelFile, sample: Sample, sites: int, *, labelled: bool) -> list[Finding]:
    """Check one of several sites. Each test is corrected for their number, so that many sound sites still pass."""
    if not labelled:
        shift, _ = unlabelled_shift(model, sample, sites)
        return faults.find_faults(model, sample, {"all cases": shift}, None)
    lower = lower_among_sites(outcomes_of(model, sample), model.performance, sites)
    return faults.find_faults(model, sample, labelled_shifts(model, sample, sites), lower)


def _weak_sites(model: ModelFile, sites: Sites) -> list[str]:
    """Point out the sites that look seriously worse, although that could be chance."""
    least = (model.performance.auc.estimate or 0) - doubts.SERIOUS_LOSS
    weak = [site.site for site in sites.by_site if site.auc.estimate is not None and site.auc.estimate < least]
    if not weak:
        return []
    return [
        f"The AUC is below {least:.2f} at {listed(weak)}. With so few cases that could be chance, but it could also "
        "be a serious loss. Add cases from there before you rely on the model at such a site."
    ]


def _verification_bias(model: ModelFile, dataset: Dataset, outcomes: Outcomes) -> list[Finding]:
    """Look for the bias in all the cases, and then at each site, because one site's practice biases the whole."""
    everyone = dataset.with_undiagnosed
    if everyone is None:
        return []
    flagged = outcomes_of(model, everyone.sample).flagged[0]
    found = doubts.verification_bias(outcomes, flagged)
    if found or dataset.sites is None or everyone.sites is None:
        return found
    for name in np.unique(dataset.sites).tolist():
        diagnosed = outcomes.of_cases(dataset.sites == name)
        found += doubts.verification_bias(diagnosed, flagged[everyone.sites == name], name)
    return found


def _summary(model: ModelFile, found: Performance | None, sites: Sites | None) -> str:
    sentences = ["No shift was detected in the features."]
    if found and found.auc.estimate is not None:
        sentences.append(
            f"The AUC is {found.auc.estimate:.2f} here, and was {model.performance.auc.estimate or 0:.2f} in "
            "development. It is not clearly lower, and neither is the sensitivity or the specificity."
        )
    if sites and len(sites.by_site) > 1:
        sentences.append("No site fails on its own, although a fault at a small site could go undetected.")
    return " ".join(sentences)


def _calibration_cautions(model: ModelFile, found: Performance, share: float, may_adapt: bool) -> list[str]:
    """Say whether the probabilities fit these cases, and if not, whether their prevalence explains it.

    These are no findings, because a set of cases that was collected for checking often has extra cancers.
    """
    level = found.calibration_in_the_large
    slope = found.calibration_slope
    # A LASSO's own slope is often above 1, which is not the site's doing.
    flattest, steepest = sorted((1.0, model.performance.calibration_slope.estimate or 1.0))
    is_tilted = slope.is_below(flattest) or slope.is_above(steepest)
    cautions = []
    if is_tilted:
        fault = "too extreme" if slope.is_below(flattest) else "too moderate"
        cautions.append(
            f"The probabilities are {fault} for these cases: the calibration slope is {slope}, and 1 is ideal."
        )
    if level.excludes(0) and abs(level.estimate or 0) > NEGLIGIBLE:
        fault = "too low" if level.is_above(0) else "too high"
        text = (
            f"The probabilities are {fault} for these cases: calibration-in-the-large is {level}, and 0 is ideal. They "
            f"assume that {model.assumed_prevalence:.1%} of cases are malignant, and {share:.1%} of these are."
        )
        if is_tilted or not _is_explained(level, float(logit(share) - logit(model.assumed_prevalence))):
            text += " That does not explain the error, so the cases or their measurements differ in some other way."
        elif may_adapt:
            text += " If this rate is typical of the site, correct for it with cytorisk adapt --prevalence."
        cautions.append(text)
    return cautions


def _is_explained(level: Estimate, offset: float) -> bool:
    """Another prevalence adds `offset` to the log-odds. It must remove most of the error, and leave only chance."""
    error = level.estimate or 0
    return abs(error - offset) < abs(error) / 2 and not level.excludes(offset)
