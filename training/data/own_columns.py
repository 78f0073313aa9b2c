"""A labelled table whose features `--feature` chooses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import IO

from cytorisk.errors import InputError, listed
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.roles import RECORD_COLUMNS, RECORD_PREFIX, columns_named, id_column, is_record_export
from cytorisk.reading.tables.columns import Columns, read_columns
from cytorisk.reading.tables.table import Table
from training.data.choice import choose_features, named_outright
from training.data.dataset import Dataset, read_dataset
from training.data.labels import Labelling, label_column


def read_own_columns(file: IO[bytes], patterns: Sequence[str], labelling: Labelling, options: ReadOptions) -> Dataset:
    """Reads the file twice: as text to choose the columns, and then just as `predict` will."""
    named = [*patterns, *filter(None, [labelling.label, labelling.patient, options.id_column])]
    columns = read_columns(file, named, options)
    choice = choose_features(columns, patterns, _reserved(columns, patterns, labelling, options))
    del columns
    dataset = read_dataset(Table(file, choice.features, options), labelling)
    _refuse_copies_of_the_label(dataset, choice.globbed)
    return replace(dataset, notes=choice.notes + dataset.notes)


def _reserved(table: Columns, patterns: Sequence[str], labelling: Labelling, options: ReadOptions) -> dict[int, str]:
    outright = named_outright(table, patterns)
    reserved = dict.fromkeys(columns_named(table.names, labelling.patient or ""), "the patient")
    if is_record_export(table.names):
        headings = {RECORD_PREFIX * (RECORD_PREFIX + name in table.names) + name for name in RECORD_COLUMNS}
        reserved |= {
            k: "the service's own, not a measurement" for k, name in enumerate(table.names) if name in headings
        }
    if (key := id_column(table.names, options.id_column, outright)) is not None:
        reserved[key] = "the id"
    if labelling.labels is None:
        taken = {key} if labelling.label else {key, *outright}
        reserved[label_column(table.names, table.cells, labelling.label, taken)] = "the label"
    return reserved


def _refuse_copies_of_the_label(dataset: Dataset, globbed: frozenset[str]) -> None:
    X, y = dataset.sample.X, dataset.sample.y
    if not dataset.sample.smaller_class:
        return
    apart = (X[y].min(axis=0) > X[~y].max(axis=0)) | (X[y].max(axis=0) < X[~y].min(axis=0))
    if copies := [name for name, alone in zip(dataset.features.names, apart, strict=True) if alone and name in globbed]:
        message = (
            f"{listed(copies, 20)} alone separates the classes, so it is likely a copy of the label. Narrow "
            "--feature to leave it out; or if it is a real measurement, name it in a --feature of its own"
        )
        raise InputError.single("invalid_label", message)
