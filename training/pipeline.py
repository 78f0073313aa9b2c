"""From labelled cases to a model file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import compress

import numpy as np

from cytorisk.features.keys import name_key
from cytorisk.model.card import Card, Sites
from cytorisk.model.file import Fit, ModelFile, Ranges, Scaling
from cytorisk.model.formula import LinearModel
from cytorisk.progress import Progress, announce, silently
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.table import Source
from cytorisk.version import __version__
from training import card_text
from training.data.checks import check_features
from training.data.dataset import Dataset
from training.data.options import ColumnOptions
from training.data.several import read_tables
from training.like import cautions_from
from training.parallel import in_parallel, load_solver, workers
from training.protocol import learn_protocol
from training.selection.folds import generator
from training.selection.procedure import Selection, select
from training.settings import Settings
from training.validation import leaks
from training.validation.by_site import describe_sites, describe_subgroups, site_cautions
from training.validation.nested import (
    Validation,
    bootstrap_fits,
    check_enough_cases,
    compare_full_model,
    leave_one_site_out,
    validate,
)
from training.validation.operating_points import operating_points, served_performance
from training.validation.predictions import predictions_csv
from training.validation.recognition import digest_cases

# With more features than this, the end of the grid is slow to fit and never chosen, so the selection stops early. It
# goes on as far as the report's coefficient path, which is to a quarter of the chosen lambda.
WIDE_TABLE = 100
REPORTED_LAMBDAS = 15


@dataclass(frozen=True, eq=False)
class Trained:
    """The model, and the workings that the summary and the report show."""

    model: ModelFile
    dataset: Dataset
    settings: Settings
    selection: Selection
    validation: Validation

    def held_out_predictions(self) -> bytes:
        """Return them as CSV. A case is classified at the threshold of the split that held it out."""
        return predictions_csv(self.dataset, self.validation.outcomes, self.validation.tested)


def read(
    tables: Mapping[str, Source],
    columns: ColumnOptions,
    reading: ReadOptions,
    settings: Settings,
    progress: Progress,
    *,
    skip_bad_rows: bool,
    like: ModelFile | None = None,
) -> Dataset:
    """Read the training tables, given by the names that messages use for them, and check that they can be used."""
    dataset = read_tables(tables, columns, reading, impute=settings.impute, like=like)
    take_valid_rows(dataset, progress, skip_bad_rows=skip_bad_rows)
    check_enough_cases(dataset.sample, settings)
    check_features(dataset.sample, dataset.features.names, dataset.from_wildcard)
    return dataset


def take_valid_rows(dataset: Dataset, progress: Progress, *, skip_bad_rows: bool) -> None:
    """Say how the table was read, and refuse or list its invalid rows."""
    shown = dataset if skip_bad_rows else dataset.without("words_for_numbers")  # the refusal says the same
    remarks = sorted(shown.remarks, key=lambda remark: remark.severity == "caution")
    announce(progress, "\n".join([dataset.roles.as_text(), *(remark.line for remark in remarks)]))
    if not skip_bad_rows:
        dataset.refuse_bad_rows()
    if dataset.errors:
        announce(progress, "\n  ".join([dataset.describe_refused(), *dataset.refusal_reasons()]))


def train(
    dataset: Dataset,
    settings: Settings,
    progress: Progress = silently,
    *,
    jobs: int = -1,
    dask: str | None = None,
    like: ModelFile | None = None,
) -> Trained:
    """Choose, validate and describe a model of the valid rows of a dataset from `read`."""
    sample = dataset.sample
    sites = None
    with workers(jobs, dask):
        load_solver(progress)
        rng = generator(settings.seed, "selection")
        run = in_parallel("Choosing lambda", progress)
        is_wide = len(dataset.features) > WIDE_TABLE
        selection = select(sample, settings, rng, run, stop_early=is_wide, lambdas_past=REPORTED_LAMBDAS)
        validation = validate(sample, settings, in_parallel("Validating", progress))
        if dataset.sites is not None:
            auc = leave_one_site_out(sample, dataset.sites, settings, in_parallel("Leaving out each site", progress))
            sites = describe_sites(validation.outcomes, dataset.sites[validation.tested], auc)
        refits = bootstrap_fits(sample, settings, in_parallel("Bootstrapping", progress))
    card = _card(dataset, settings, selection, validation, sites, like)
    if like is not None:
        card = _succeeding(like, card)
    model = _model_file(card, dataset, selection, refits)
    return Trained(model, dataset, settings, selection, validation)


def _card(
    dataset: Dataset,
    settings: Settings,
    selection: Selection,
    validation: Validation,
    sites: Sites | None,
    like: Card | None,
) -> Card:
    names = list(dataset.features.names)
    kind = dataset.features.kind
    data = card_text.describe_data(dataset)
    points = operating_points(selection, validation, settings)
    performance = served_performance(selection, validation, points[0])
    single = leaks.best_single_feature(dataset.sample, names, validation)
    cautions = leaks.outcome_cautions(dataset.from_wildcard)
    if dataset.sites is not None:
        cautions += site_cautions(validation.outcomes, dataset.sites[validation.tested])
    if performance.beats_chance and len(names) > 1:
        cautions += leaks.dominance_cautions(single, performance.auc, dataset.from_wildcard, dataset.sample)
    cautions += card_text.performance_cautions(performance, selection, settings)
    required = names if kind == "wdbc" else list(compress(names, selection.model.coefficients))
    protocol = learn_protocol(dataset, required, like)
    return Card(
        model_id="",
        features=names,
        required_features=required,
        categories={category.name: list(category.levels) for category in dataset.features.categories},
        blank_levels=dataset.features.blank_levels,
        feature_set=kind,
        id_column=dataset.roles.name(dataset.roles.id),
        label_column=dataset.roles.name(dataset.roles.label),
        patient_column=dataset.roles.name(dataset.roles.patient),
        site_column=dataset.roles.name(dataset.roles.site),
        label_codes=dataset.label_codes,
        other_columns=dataset.other_columns,
        missing_markers=list(dataset.features.missing_markers),
        **protocol.card_fields,
        intended_use=card_text.intended_use(data, kind, len(dataset.features.inputs)),
        limits=card_text.limits(data, kind),
        cautions=[*cautions, *protocol.cautions, *dataset.cautions, *card_text.left_out_cautions(dataset.left_out)],
        data=data,
        settings=asdict(settings),
        version=__version__,
        lambda_=float(selection.grid[selection.index]),
        alpha=settings.alpha,
        threshold=points[0].threshold,
        threshold_reason=card_text.threshold_reason(points[0].threshold, dataset.sample, settings),
        validation=f"{card_text.validation_method(validation, settings)} {dataset.unit}",
        performance=performance,
        full_model=compare_full_model(selection.prepared, validation),
        operating_points=points,
        sites=sites,
        subgroups=describe_subgroups(validation.outcomes, [one.rows(validation.tested) for one in dataset.subgroups]),
        best_single_feature=single,
    )


def _succeeding(old: ModelFile, card: Card) -> Card:
    """Let a card accept the columns that the old model's callers send, even if the new tables lack them."""
    changes: dict[str, object] = {"cautions": card.cautions + cautions_from(old, card)}
    if card.feature_set == "own":
        inputs = set(map(name_key, [*card.features, *card.categories]))
        sent = [*card.other_columns, *old.other_columns, *old.as_feature_set().inputs]
        changes["other_columns"] = [name for name in dict.fromkeys(sent) if name_key(name) not in inputs]
    if old.id_column and card.id_column in (None, "id"):  # that heading is always recognised
        changes["id_column"] = old.id_column
    return card.model_copy(update=changes)


def _model_file(card: Card, dataset: Dataset, selection: Selection, refits: list[LinearModel]) -> ModelFile:
    raw = selection.sample.X
    prepared = selection.prepared.X
    return ModelFile(
        **dict(card),
        **dict(Fit.of(selection.model, card.features)),
        scaling=Scaling(means=prepared.mean(axis=0).tolist(), sds=prepared.std(axis=0).tolist()),
        training_ranges=Ranges(low=np.nanmin(raw, axis=0).tolist(), high=np.nanmax(raw, axis=0).tolist()),
        bootstrap_fits=[Fit.of(fit, card.features, only_used=True) for fit in refits],
        training_cases=[digest_cases(dataset, card.required_features)],
    ).with_id()
