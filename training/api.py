"""`cytorisk.train`. A serving-only install can import this, so the training libraries are imported lazily."""

import inspect
import io
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields
from functools import cache, wraps
from os import PathLike
from pathlib import Path
from typing import Any

from cytorisk.api.local import Model
from cytorisk.errors import CautionWarning, InputError
from cytorisk.installation import need_training_libraries
from cytorisk.limits import MAX_UNPACKED_BYTES
from cytorisk.messages import option
from cytorisk.model.file import ModelFile, read_model_file, write_model
from cytorisk.model.scorer import Scorer
from cytorisk.outputs import check_outputs, write_atomically
from cytorisk.progress import on_standard_error, silently
from cytorisk.reading.column_names import LABEL_NAMES, id_column, usual_column
from cytorisk.reading.frames import Frame, as_frame
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.table import Source
from training.data.options import ColumnOptions
from training.settings import Criterion, Settings, whole_number
lazy from training import pipeline
lazy from training.data.several import table_names
lazy from training.like import changes_for_callers, inherited_options
lazy from training.report.page import render_report

Label = str | int | float | bool
REPEATABLE = frozenset(field.name for field in fields(ColumnOptions) if field.default == ())


class TrainedModel(Model):
    """A `Model` from `cytorisk.train`, which can also write its report."""

    def __init__(self, file: ModelFile, report: str | Callable[[], str]) -> None:
        super().__init__(Scorer(file))
        self._report: Callable[[], str] = (lambda: report) if isinstance(report, str) else cache(report)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the training report, as one self-contained HTML file. Its folder is made if need be."""
        check_outputs(self._tables, path=path)
        write_atomically(Path(path), self._report().encode())

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the finished report, and not the training cases from which it is drawn."""
        return TrainedModel, (self._scorer.file, self._report())


def _inheriting[**P](function: Callable[P, TrainedModel]) -> Callable[P, TrainedModel]:
    """Fill in the options of the model `like`. Only here can an option that was given be told from its default."""

    @wraps(function)
    def inheriting(*arguments: Any, **given: Any) -> TrainedModel:
        if given.get("like") is None:
            return function(*arguments, **given)
        need_training_libraries()
        options = {name: value for name, value in given.items() if value is not None or name not in REPEATABLE}
        options |= {name: _texts(options[name]) for name in REPEATABLE & options.keys() - {"blank"}}
        if "blank" in options:
            options["blank"] = _blank_levels(options["blank"])
        options = inherited_options(_model_file(given["like"]), options)
        options["blank"] = dict(options.get("blank", ()))
        return function(*arguments, **options)

    return inheriting


@_inheriting
def train(
    data: Any,
    *,
    like: str | PathLike[str] | Model | None = None,
    label: str | None = None,
    features: str | Sequence[str] | None = None,
    malignant: Label | Sequence[Label] | None = None,
    exclude: str | Sequence[str] | None = None,
    categories: str | Sequence[str] | None = None,
    blank: Mapping[str, Label] | None = None,
    protocol: str | Sequence[str] | None = None,
    missing: Label | Sequence[Label] | None = None,
    id: str | None = None,
    patient: str | None = None,
    site: str | None = None,
    subgroups: str | Sequence[str] | None = None,
    benign: Label | Sequence[Label] | None = None,
    labels: Any = None,
    labels_id: str | None = None,
    skip_bad_rows: bool = False,
    impute: bool = Settings.impute,
    winsorize: float | None = Settings.winsorize,
    folds: int = Settings.folds,
    repeats: int = Settings.repeats,
    criterion: Criterion = Settings.criterion,
    one_se: bool = Settings.one_se,
    alpha: float = Settings.alpha,
    non_negative: bool = Settings.non_negative,
    prune: float | None = Settings.prune,
    refine: bool = Settings.refine,
    refit: bool = Settings.refit,
    test_fraction: float | None = Settings.test_fraction,
    sensitivity: float = Settings.sensitivity,
    confidence: float = Settings.confidence,
    threshold: float | None = Settings.threshold,
    bootstrap: int = Settings.bootstrap,
    seed: int = Settings.seed,
    jobs: int = -1,
    dask: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES,
    out: str | PathLike[str] | None = None,
    predictions: str | PathLike[str] | None = None,
    progress: bool | Callable[[str, int, int], None] = False,
) -> TrainedModel:
    """Choose and validate a model, as the command `cytorisk train` does.

    Each caution about the table or the model is issued as a `CautionWarning`. Invalid data or options raise
    `InputError`. Its messages number a frame's rows as a spreadsheet would, so the first is row 2. Without `features`
    or `categories`, the features are the 30 of WDBC. `labels` takes the same forms as `data`.

    Args:
        data: A pandas, polars or Arrow table with a row for each case, or the path of a text table or a workbook.
            A list of them is matched by column name, and each has its own diagnosis column.
        like: A model or the path of its file. Its inputs and options are used, except for those that are given.
        skip_bad_rows: Leave out invalid rows instead of refusing the table.
        jobs: The number of parallel fits; -1 uses all the cores. The model does not depend on it.
        dask: The address of a Dask scheduler on which to run the fits.
        sheet: The sheet to read, if `data` is a workbook.
        encoding: The code page, such as "cp1251", of a text file that is not Unicode.
        max_unpacked_bytes: The maximum uncompressed size of a workbook, in bytes.
        out: A folder in which to write model.json and report.html. By default nothing is written.
        predictions: A CSV file in which to write the held-out predictions, with one row for each case and repeat.
        progress: True prints how the table was read, and the progress, to standard error. A function is called
            with each stage's name, its steps done and its total, which is 0 for a mere announcement.
    """
    given = dict(locals())
    need_training_libraries()
    settings = Settings(**{name: given[name] for name in Settings.__dataclass_fields__})
    every = list(data) if isinstance(data, list | tuple) and data else [data]
    sources = dict(zip(table_names(every), (_source(table, "data") for table in every), strict=True))
    old = None if like is None else _model_file(like)
    columns = _column_options(given, sources.values())
    reading = ReadOptions(encoding, None, whole_number("max_unpacked_bytes", max_unpacked_bytes), sheet=sheet)
    tables = [Path(table).absolute() for table in (*every, labels, like) if isinstance(table, str | PathLike)]
    check_outputs(tables, out=out, predictions=predictions)
    with on_standard_error() if progress is True else nullcontext(progress or silently) as report:
        dataset = pipeline.read(sources, columns, reading, settings, report, skip_bad_rows=skip_bad_rows, like=old)
        trained = pipeline.train(dataset, settings, report, jobs=jobs, dask=dask, like=old)
    model = TrainedModel(trained.model, lambda: render_report(trained))
    model._tables = tables
    if out is not None:
        write_model(Path(out), trained.model, model._report())
    if predictions is not None:
        write_atomically(Path(predictions), trained.held_out_predictions())
    cautions = (remark.text for remark in dataset.remarks if remark.severity == "caution")
    changes = changes_for_callers(old, trained.model) if old else []
    for caution in dict.fromkeys([*trained.model.cautions, *cautions, *changes]):
        warnings.warn(caution, CautionWarning, stacklevel=3)
    return model


def _document_options() -> None:
    """Add the declared options to `train`'s docstring, each with the help that the command shows."""
    keywords = inspect.signature(train).parameters
    for declared in (*fields(ColumnOptions), *fields(Settings)):
        if train.__doc__ and declared.name in keywords:
            text = declared.metadata["help"]
            if declared.default == ():
                text += " It is a dict of levels by column." if declared.name == "blank" else " It can be a list."
            entry = textwrap.fill(f"{declared.name}: {text}", 116, initial_indent=8 * " ", subsequent_indent=12 * " ")
            train.__doc__ = f"{train.__doc__.rstrip()}\n{entry}\n"


_document_options()


def _column_options(given: Mapping[str, Any], sources: Iterable[Source]) -> ColumnOptions:
    names = {name: _name(given[name]) for name in ("id", "label", "patient", "site", "labels_id")}
    for source in sources:
        names["id"] = names["id"] or _index_of_ids(source, names.values())
    lists = {name: _texts(given[name]) for name in REPEATABLE}
    chosen: dict[str, Any] = names | lists | {"blank": _blank_levels(given["blank"])}
    return ColumnOptions(labels=None if given["labels"] is None else _source(given["labels"], "labels"), **chosen)


def _model_file(like: object) -> ModelFile:
    if isinstance(like, Model):
        return like._scorer.file
    if not isinstance(like, str | PathLike):
        message = f"{option('like')} takes a model or the path of its file, and not a {type(like).__name__}"
        raise InputError.single("wrong_type", message, "like")
    return read_model_file(Path(like))


def _name(column: object) -> str | None:
    """Return a column's name as text, which a frame's need not be."""
    return None if column is None else str(column)


def _index_of_ids(frame: Source, taken: Collection[str | None]) -> str | None:
    """A pandas index with a name identifies the cases, unless it has another role or a column has an id's name."""
    if not isinstance(frame, Frame) or len(frame.levels) != 1 or frame.levels[0] in taken:
        return None
    has_role = usual_column(frame.levels, LABEL_NAMES) is not None
    return None if has_role or id_column(list(map(str, frame.labels)), None) is not None else frame.levels[0]


def _texts(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)


def _blank_levels(given: object) -> tuple[tuple[str, str], ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping) or None in given.values():
        message = f"{option('blank')} takes a dict with a level for each column, such as {{'spiculated': 'no'}}"
        raise InputError.single("wrong_type", message, "blank")
    return tuple((str(column), str(level)) for column, level in given.items())


def _source(table: Any, keyword: str) -> Source:
    if isinstance(table, str | PathLike):
        return io.BytesIO(Path(table).read_bytes())
    frame = as_frame(table)
    if frame is None:
        fault = f"takes a pandas, polars or Arrow table, or a path, and not a {type(table).__name__}"
        raise InputError.single("wrong_type", f"{option(keyword)} {fault}", keyword)
    return frame
