"""Reading the tables of `train`. Each is read by itself, with its own ids and diagnoses, and they are then stacked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from cytorisk.errors import InputError, listed, printable
from cytorisk.features.keys import name_key
from cytorisk.messages import caution, option
from cytorisk.model.card import Card
from cytorisk.reading.column_names import columns_named, record_heading
from cytorisk.reading.frames import Frame
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.table import Source
from cytorisk.reading.values import is_missing
from cytorisk.reading.workbooks.formats import workbook_format
from training.data.dataset import Dataset, labels_of, open_for_training, training_dataset, training_rows
from training.data.labels import label_value, with_known_codes
from training.data.options import ColumnOptions
from training.data.own_output import is_predictions
from training.data.patterns import matching_columns
from training.data.rows import OpenTable, Rows
from training.data.stacking import KEY_ROLES, numbered, stack

# Advice lists this many columns to exclude, even if fewer would be left.
MOST_EXCLUDED = 30


def read_tables(
    tables: Mapping[str, Source], options: ColumnOptions, reading: ReadOptions, *, impute: bool, like: Card | None
) -> Dataset:
    """Read one or more tables, given by their names. A table is keyed and coded `like` that model's where it can be."""
    if len(tables) == 1:
        (source,) = tables.values()
        rows = _read(open_for_training(source, options, reading, impute=impute), options, like, is_alone=True)
        return training_dataset(rows, options, impute=impute)
    if options.labels is not None:
        message = (
            f"{option('labels')} can be joined to only one table, so each of several tables needs its own diagnosis "
            "column. To add the diagnoses to a table, run cytorisk evaluate on it with --labels and --predictions "
            "FILE, and train on that file"
        )
        raise InputError.single("invalid_parameter", message, "labels")
    opened = {}
    for name, source in tables.items():
        with _within(name):
            is_workbook = not isinstance(source, Frame) and workbook_format(source)
            own = reading if is_workbook else replace(reading, sheet=None)
            opened[name] = open_for_training(source, options, own, impute=impute)
    return training_dataset(_read_several(numbered(opened), options, like), options, impute=impute)


def table_names(given: Sequence[object]) -> list[str]:
    """Name each table for messages, which a model's card may repeat: by its file's name alone, or else its position."""
    names = [Path(one).name if isinstance(one, str | PathLike) else "-" for one in given]
    return [
        printable(name) if name != "-" and names.count(name) == 1 else f"table {position}"
        for position, name in enumerate(names, 1)
    ]


def _read_several(opened: Mapping[str, OpenTable], options: ColumnOptions, like: Card | None) -> Rows:
    _check_options(opened, options)
    excluded = set(map(name_key, options.exclude))
    named = [name for name in (*options.chosen, *options.protocol) if name_key(name) not in excluded]
    _refuse_lacking(opened, [name for name in named if _is_in_any(opened, name)], options)
    parts = _read_each(opened, options, like)
    if not options.chosen:
        return stack(parts)
    # A wildcard may choose other columns in each table. One that it passes over in some table is used in none.
    choices = [rows.layout.features.names for rows in parts.values()]
    chosen = list(dict.fromkeys(chain.from_iterable(choices)))
    _refuse_lacking(opened, chosen, options)
    everywhere = set.intersection(*(set(map(name_key, names)) for names in choices))
    passed_over = [name for name in chosen if name_key(name) not in everywhere]
    if not passed_over:
        return stack(parts)
    rows = stack(_read_each(opened, replace(options, exclude=(*options.exclude, *passed_over)), like))
    text = (
        f"A wildcard pattern left out {listed(passed_over)}, because it passes over such a column in one of the "
        "tables. A column is used if it is named exactly."
    )
    return replace(rows, remarks=[*rows.remarks, caution("predictors_left_out", text)])


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(name) from None


def _is_in_any(opened: Mapping[str, OpenTable], name: str) -> bool:
    return any(columns_named(table.columns.names, name) for table in opened.values())


def _check_options(opened: Mapping[str, OpenTable], options: ColumnOptions) -> None:
    """Refuse an option whose column is in none of the tables. It need not be in all of them."""
    asked = [(role, getattr(options, role)) for role in KEY_ROLES]
    asked += [("subgroups", name) for name in options.subgroups]
    unknown = [(setting, name) for setting, name in asked if name is not None and not _is_in_any(opened, name)]
    names = [name for table in opened.values() for name in table.columns.names]
    unknown += [("exclude", pattern) for pattern in options.exclude if not matching_columns(names, pattern)]
    if unknown:
        setting, name = unknown[0]
        raise InputError.single("invalid_parameter", f"{option(setting, name)}: no table has such a column", setting)


def _refuse_lacking(opened: Mapping[str, OpenTable], inputs: Sequence[str], options: ColumnOptions) -> None:
    """Refuse a table that has no value of some input, which imputing would hide."""
    blanks = {name_key(column) for column, _ in options.blank}
    for name, table in opened.items():
        names = table.columns.names
        positions = {name_key(heading): [k] for k, heading in enumerate(names)}
        lacking = []
        for column in inputs:
            found = positions.get(name_key(column)) or columns_named(names, column)
            cells = table.columns.cells[found[0]] if found else ()
            has_blank_level = name_key(column) in blanks and not all(map(str.strip, cells))
            if not has_blank_level and all(map(is_missing, cells)):
                lacking.append(column)
        if lacking:
            message = (
                f"{name} has no values for {listed(lacking, 10)}, and a column that a whole table lacks is never "
                f"imputed. {_remedy(inputs, lacking, options)}"
            )
            raise InputError.single("missing_feature", message, "features")


def _remedy(inputs: Sequence[str], lacking: list[str], options: ColumnOptions) -> str:
    add = "Add the values to that table"
    if not set(lacking).isdisjoint(options.protocol):
        return add
    words = {*options.categories, *dict(options.blank), *options.protocol}
    shared = [name for name in inputs if name not in lacking and name not in words]
    if len(lacking) <= max(MOST_EXCLUDED, len(shared)) or not shared:
        return f"{add}, or leave them out of the model with {option('exclude', *lacking)}"
    choice = option("features", *shared)
    categories = [name for name in lacking if name in words]
    if categories:
        choice += f" {option('exclude', *categories)}"
    return (
        f"Its cases may come from callers who sent only the required features. {add}, or choose from the features "
        f"that it has with {choice}"
    )


def _read_each(opened: Mapping[str, OpenTable], options: ColumnOptions, like: Card | None) -> dict[str, Rows]:
    parts = {}
    for name, table in opened.items():
        with _within(name):
            parts[name] = _read(table, _applying_to(table.columns.names, options), like, is_alone=False)
    if not options.benign:
        _refuse_two_codings(parts)
    return parts


def _refuse_two_codings(parts: Mapping[str, Rows]) -> None:
    """A table coded 0 and 1 and a table coded 1 and 2 are unlikely to mean the same by 1."""
    tables: dict[str, str] = {}
    for name, rows in parts.items():
        assert rows.labels is not None
        for code in map(label_value, rows.labels.codes.get("benign", ())):
            if code.isdecimal():
                tables.setdefault(code, name)
    if len(set(tables.values())) > 1:
        found = " and ".join(f"{code} in {name}" for code, name in tables.items())
        message = (
            f"the tables code the diagnosis differently: benign would be {found}. If that is right, confirm it with "
            f"{option('benign', *tables)}. Otherwise, write the diagnoses as M and B"
        )
        raise InputError.single("invalid_label", message, "benign")


def _applying_to(names: Sequence[str], options: ColumnOptions) -> ColumnOptions:
    """Drop the options that name the columns of other tables."""
    excluded = set(map(name_key, options.exclude))

    def is_wanted(column: str) -> bool:
        return name_key(column) not in excluded or bool(columns_named(names, column))

    roles: dict[str, Any] = {role: None for role in KEY_ROLES if not columns_named(names, getattr(options, role) or "")}
    if options.site and "site" in roles and is_predictions(names):
        roles["site"] = record_heading(names, "site")
    return replace(
        options,
        features=tuple(filter(is_wanted, options.features)),
        categories=tuple(filter(is_wanted, options.categories)),
        blank=tuple(pair for pair in options.blank if is_wanted(pair[0])),
        exclude=tuple(pattern for pattern in options.exclude if matching_columns(names, pattern)),
        subgroups=tuple(column for column in options.subgroups if columns_named(names, column)),
        **roles,
    )


def _read(table: OpenTable, options: ColumnOptions, like: Card | None, *, is_alone: bool) -> Rows:
    """Read a table's cases and their diagnoses. Beside other tables, it may have only one class."""
    if like is not None:
        options = _keyed_like(like, table, options)
    rows = training_rows(table, options)
    cells = rows.table.column(rows.roles.label)
    if like is not None and name_key(rows.roles.name(rows.roles.label) or "") == name_key(like.label_column or ""):
        options = with_known_codes(options, cells, like.label_codes)
    values = set(map(label_value, cells)) - {""}
    if not is_alone and not values.isdisjoint({"M", "B"}):  # the codes may be those of another table
        malignant = tuple(code for code in options.malignant if label_value(code) in values)
        benign = tuple(code for code in options.benign if label_value(code) in values)
        options = replace(options, malignant=malignant, benign=benign)
    return replace(rows, labels=labels_of(rows, options, one_class=not is_alone))


def _keyed_like(like: Card, table: OpenTable, options: ColumnOptions) -> ColumnOptions:
    """Take the model's id, patient, site, label and subgroup columns, where the table has them and no option does."""
    names = table.columns.names
    listed_names = table.diagnoses.names if table.diagnoses else []
    trained = {
        "id": (like.id_column, names),
        "patient": (like.patient_column, names + listed_names),
        "site": (like.site_column, names + listed_names),
        "label": (like.label_column, listed_names or names),
    }
    roles: dict[str, Any] = {}
    for role, (heading, places) in trained.items():
        # A column that was known only by its position may be another one in this table.
        if getattr(options, role) is None and heading and name_key(heading) in map(name_key, places):
            roles[role] = heading
    if is_predictions(names):  # its other columns are inputs, whatever their names
        roles = {"site": record_heading(names, "site")} if like.site_column and not options.site else {}
    subgroups = dict.fromkeys(group.column for group in like.subgroups if group.column in names + listed_names)
    return replace(options, subgroups=options.subgroups or tuple(subgroups), **roles)
