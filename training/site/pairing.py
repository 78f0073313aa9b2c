"""Reading the two files that `compare` is given, and pairing their cases by id."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import Code, InputError, counted, listed, quoted
from cytorisk.features.keys import NUMBER
from cytorisk.messages import option
from cytorisk.reading.column_names import (
    LABEL_NAMES,
    LABEL_WORDS,
    columns_named,
    id_column,
    record_heading,
    usual_column,
)
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Source, Table
from cytorisk.reading.values import DecimalMark, UnreadableError, is_missing, read_value
from training.data.dataset import ROW_ID
from training.data.diagnosis_list import ids_in, match_without_endings
from training.data.groups import patient_codes
from training.data.own_output import IN_TRAINING, PREDICTION_COLUMNS
from training.data.sample import count_patients
from training.validation.performance import Outcomes

NEEDED = ("id", "diagnosis", "malignancy_probability", "classification")
# A number, with any name of the scale before it and any letter after it: 3, 0.25, 4a, TR4 or BI-RADS 4B.
RATING = re.compile(rf"(?P<scale>[a-z][a-z -]*?)??[ ]*(?P<number>{NUMBER.pattern}) ?(?P<letter>[a-d]?)", re.ASCII)
MOST_RATINGS_SHOWN = 12


@dataclass(frozen=True, eq=False)
class ScoredCases:
    """One file's cases, by id. An id that names more than one case is only in `repeated`."""

    name: str  # of the file
    ids: list[str]
    repeated: Counter[str]
    scores: Floats  # (repeats, n): log-odds, or the ranks of a rating
    diagnoses: list[bool | None]  # whether each case is malignant; None if the file does not say
    flagged: Mask | None = None  # (repeats, n), classified malignant; None for a rating
    patients: Sequence[str] = ()
    in_training: frozenset[str] = frozenset()  # the ids of the cases that the model was trained on
    is_cross_validated: bool = False
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def every_id(self) -> set[str]:
        return {*self.ids, *self.repeated}


@dataclass(frozen=True, eq=False)
class Pairs:
    """The cases that both files have, in one order."""

    old: Outcomes
    new: Outcomes
    old_name: str
    new_name: str
    is_rating: bool = False  # if so, only the order of the old scores has a meaning
    only_old: int = 0  # the number of cases that the other file lacks
    only_new: int = 0
    # If a file is cross-validated, the patients in its smaller class, on which its models were trained.
    training_patients: int | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def read_predictions(name: str, source: Source, reading: ReadOptions) -> ScoredCases:
    """Read a file from `train --predictions` or `evaluate --predictions`."""
    table, columns = _open(source, NEEDED, reading)
    lacking = [heading for heading in NEEDED if _position(columns, heading) is None]
    if lacking:
        message = (
            f"it is not a file of predictions, because it has no column {listed(lacking)}. Write one with "
            "cytorisk evaluate --predictions or cytorisk train --predictions. To compare with a rating, give its "
            f"table first and name the column with {option('score')}"
        )
        raise InputError.single("unreadable_table", message)
    ids = ids_in(_cells(columns, "id"))
    if "" in ids:
        raise _bad_cell(columns, ids.index(""), "id", "the case has no id, so it cannot be paired", "invalid_id")
    rows, repeated = _rows_by_repeat(ids, _cells(columns, "repeat"))
    mark = table.decimal_mark([_position(columns, "malignancy_probability") or 0])
    diagnoses = _classes(columns, "diagnosis")[rows]
    changing = np.flatnonzero((diagnoses != diagnoses[0]).any(axis=0))
    if len(changing):
        message = f"the diagnosis of {quoted(ids[rows[0, changing[0]]])} is not the same in every repeat"
        raise InputError.single("invalid_label", message)
    patients = ids_in(_cells(columns, "patient"))
    marks = _cells(columns, IN_TRAINING)
    return ScoredCases(
        name=name,
        ids=[ids[row] for row in rows[0]],
        repeated=repeated,
        scores=_log_odds(columns, mark)[rows],
        diagnoses=diagnoses[0].tolist(),
        flagged=_classes(columns, "classification")[rows],
        patients=[patients[row] for row in rows[0]],
        in_training=frozenset(case for case, cell in zip(ids, marks, strict=True) if cell.strip()),
        # Only `evaluate` writes the inputs.
        is_cross_validated=len(rows) > 1 or len(columns.names) <= len(PREDICTION_COLUMNS),
    )


def read_ratings(name: str, source: Source, score: str, reading: ReadOptions) -> ScoredCases:
    """Read any table that has ids and, in the column `score`, an ordered rating."""
    _, columns = _open(source, [score], reading)
    rated = columns.asked(score, "score")
    key = id_column(columns.names, reading.id_column, {rated})
    if key is None:
        raise InputError.single("invalid_id", f"found no column of case ids; name it with {option('id')}", "id")
    cells = zip(ids_in(columns.cells[key]), columns.cells[rated], strict=True)
    kept = [bool(case) and not is_missing(rating) for case, rating in cells]
    if not any(kept):
        raise InputError.single("no_cases", f"no row has both an id and a rating in {quoted(columns.names[rated])}")
    columns = columns.only(kept)
    ids = ids_in(columns.cells[key])
    (rows,), repeated = _rows_by_repeat(ids, columns.column(None))
    ranks, order = _ranks(columns, rated)
    notes = [f"The ratings in {quoted(columns.names[rated])} were ordered from least to most suspicious: {order}."]
    if not all(kept):
        notes.append(f"Left out {counted(kept.count(False), 'row')} of {name} with no id or no rating.")
    labels = columns.column(usual_column(columns.names, LABEL_NAMES, {rated}))
    return ScoredCases(
        name=name,
        ids=[ids[row] for row in rows],
        repeated=repeated,
        scores=ranks[rows][None],
        diagnoses=[LABEL_WORDS.get(labels[row].strip().lower()) for row in rows],
        notes=notes,
        cautions=_doubts_about_ratings(columns, rated),
    )


def pair(old: ScoredCases, new: ScoredCases) -> Pairs:
    """Match the cases by id. Raise `InputError` if that cannot be done safely."""
    if old.every_id.isdisjoint(new.every_id):
        old = _respelt(old, match_without_endings(old.every_id, new.every_id))
    _check_ids(old, new.every_id)
    _check_ids(new, old.every_id)
    old_rows = {case: row for row, case in enumerate(old.ids)}
    in_new = [row for row, case in enumerate(new.ids) if case in old_rows]
    ids = [new.ids[row] for row in in_new]
    if not ids:
        raise _no_common_id(old, new)
    in_old = [old_rows[case] for case in ids]
    y = np.array([new.diagnoses[row] for row in in_new], bool)
    differing = [case for case, row, known in zip(ids, in_old, y, strict=True) if old.diagnoses[row] == (not known)]
    if differing:
        raise _different_diagnoses(old, new, differing)
    # A case has the patient that either file gives it.
    names = [new.patients[row] for row in in_new]
    if old.patients and not any(names):
        names = [old.patients[row] for row in in_old]
    patients = patient_codes(ids, names)
    cautions = old.cautions + new.cautions
    if any(map(ROW_ID.fullmatch, ids)):
        cautions.append(
            "Cases without ids were paired by their row numbers, which is right only if both files come from one table."
        )
    return Pairs(
        old=Outcomes(y, old.scores[:, in_old], _flags(old)[:, in_old], patients),
        new=Outcomes(y, new.scores[:, in_new], _flags(new)[:, in_new], patients),
        old_name=old.name,
        new_name=new.name,
        is_rating=old.flagged is None,
        only_old=len(old.ids) + old.repeated.total() - len(ids),
        only_new=len(new.ids) + new.repeated.total() - len(ids),
        training_patients=min((_smaller_class(one) for one in (old, new) if one.is_cross_validated), default=None),
        notes=old.notes + new.notes,
        cautions=cautions,
    )


def _open(source: Source, names: Sequence[str], reading: ReadOptions) -> tuple[Table, Columns]:
    table = Table(source, Expected.any_of(names), reading)
    columns = table.read_columns()
    if columns.malformed:
        message = f"row {min(columns.malformed)} does not have one cell for each of the {len(columns.names):,} columns"
        raise InputError.single("malformed_row", message)
    return table, columns


def _position(columns: Columns, name: str) -> int | None:
    """Find one of our own columns, which has a prefix if an input has its name."""
    found = columns_named(columns.names, record_heading(columns.names, name))
    if len(found) > 1:
        raise InputError.single("ambiguous_table", f"{len(found)} columns are named {quoted(name)}; remove all but one")
    return found[0] if found else None


def _cells(columns: Columns, name: str) -> Sequence[str]:
    return columns.column(_position(columns, name))


def _bad_cell(columns: Columns, row: int, heading: str, fault: str, code: Code) -> InputError:
    return InputError.single(code, f"row {columns.row_numbers[row]}, {quoted(heading)}: {fault}", heading)


def _rows_by_repeat(ids: list[str], repeats: Sequence[str]) -> tuple[Integers, Counter[str]]:
    """Return the row of each case in each repeat, with shape (repeats, n), and the ids that name several cases."""
    keys = [(repeat.strip(), case) for repeat, case in zip(repeats, ids, strict=True)]
    repeated = Counter({case: count for (_, case), count in Counter(keys).items() if count > 1})
    rows = {key: row for row, key in enumerate(keys)}
    cases = [case for case in dict.fromkeys(ids) if case not in repeated]
    try:
        found = [[rows[repeat, case] for case in cases] for repeat in dict.fromkeys(repeat for repeat, _ in keys)]
    except KeyError as error:
        repeat, case = error.args[0]
        message = f"repeat {quoted(repeat)} lacks the case {quoted(case)}; every repeat must have the same cases"
        raise InputError.single("unreadable_table", message) from None
    return np.array(found, np.int64), repeated


def _classes(columns: Columns, name: str) -> Mask:
    cells = _cells(columns, name)
    classes = [LABEL_WORDS.get(cell.strip().lower()) for cell in cells]
    if None in classes:
        row = classes.index(None)
        raise _bad_cell(columns, row, name, f"{quoted(cells[row])} is neither malignant nor benign", "invalid_label")
    return np.array(classes, bool)


def _log_odds(columns: Columns, mark: DecimalMark) -> Floats:
    name = "malignancy_probability"
    risks = []
    for row, cell in enumerate(_cells(columns, name)):
        try:
            risks.append(read_value(cell, mark))
        except UnreadableError as error:
            raise _bad_cell(columns, row, name, error.reason, error.code) from None
        if not 0 <= risks[-1] <= 1:
            raise _bad_cell(columns, row, name, "a probability must be between 0 and 1", "not_a_number")
    # A probability that was rounded to 0 or 1 would have an infinite loss.
    log_odds: Floats = logit(np.clip(risks, np.finfo(float).tiny, 1 - np.finfo(float).epsneg))
    return log_odds


def _ranks(columns: Columns, rated: int) -> tuple[Floats, str]:
    """Return each row's rank, and the order of the ratings as text."""
    heading = columns.names[rated]
    keys = []
    scales = set()
    for row, cell in enumerate(columns.cells[rated]):
        parts = RATING.fullmatch(cell.strip().lower().replace(",", "."))
        if parts is None:
            fault = f"{quoted(cell)} has no place in an order; write each rating as a number, such as 3 or 4a"
            raise _bad_cell(columns, row, heading, fault, "not_a_number")
        scales.add(re.sub("[ -]", "", parts["scale"] or ""))
        # After the name of a scale, as in BI-RADS-4, a hyphen is not a minus sign.
        number = abs(float(parts["number"])) if parts["scale"] else float(parts["number"])
        keys.append((number, parts["letter"]))
    if len(scales - {""}) > 1:
        message = f"{quoted(heading)} mixes the scales {listed(sorted(scales - {''}))}; write each rating as a number"
        raise InputError.single("not_a_number", message, heading)
    order = sorted(set(keys))
    names = [f"{number:g}{letter}" for number, letter in order]
    shown = " < ".join(names if len(names) <= MOST_RATINGS_SHOWN else [names[0], "…", names[-1]])
    ranks = {key: rank for rank, key in enumerate(order)}
    return np.array([ranks[key] for key in keys], float), shown


def _doubts_about_ratings(columns: Columns, rated: int) -> list[str]:
    ratings = Counter(re.sub(r"^\D+|\s|[.,]0$", "", cell.lower()) for cell in columns.cells[rated])
    cautions = []
    if "rads" in columns.names[rated].lower() and ratings["0"]:
        cautions.append(
            f"The rating 0, given to {counted(ratings['0'], 'case')}, was taken as the least suspicious. If it means "
            "an incomplete assessment, leave those cells empty."
        )
    for rating in sorted(ratings):
        if ratings[f"{rating}a"]:
            cautions.append(
                f"The rating {rating}, given to {counted(ratings[rating], 'case')}, was taken as less suspicious than "
                f"{rating}a. If that is wrong, give every such case its letter, or remove all the letters."
            )
    return cautions


def _respelt(cases: ScoredCases, spellings: dict[str, str]) -> ScoredCases:
    """Spell the ids as the other file does, which may add or drop a file extension, as a diagnosis list may."""
    note = "No id matched exactly, so the ids were matched without a file extension or a final .0."
    return replace(
        cases,
        ids=[spellings.get(case, case) for case in cases.ids],
        repeated=Counter({spellings.get(case, case): count for case, count in cases.repeated.items()}),
        in_training=frozenset(spellings.get(case, case) for case in cases.in_training),
        notes=[*cases.notes, note],
    )


def _check_ids(cases: ScoredCases, others: set[str]) -> None:
    """Refuse a file in which one of the `others`, the second file's ids, is ambiguous or was trained on."""
    ambiguous = [case for case in cases.repeated if case in others]
    if ambiguous:
        message = (
            f"{cases.name}: the cases cannot be paired, because more than one has the same id "
            f"({listed(ambiguous)}). Give each case its own id, and write the file again"
        )
        raise InputError.single("invalid_id", message)
    seen = cases.in_training & others
    if seen:
        message = (
            f"{cases.name}: the model was trained on {counted(len(seen), 'case')} to be compared, so it would look "
            "better than it is. Use its held-out predictions, from cytorisk train --predictions, or remove the rows "
            f"that are marked in the column {IN_TRAINING}"
        )
        raise InputError.single("invalid_parameter", message)


def _no_common_id(old: ScoredCases, new: ScoredCases) -> InputError:
    message = (
        f"{old.name} and {new.name} have no id in common, so no case can be paired. The first has "
        f"{listed(old.ids, 3)}, and the second has {listed(new.ids, 3)}"
    )
    if old.flagged is None:
        message += f". If another column of {old.name} has these ids, name it with {option('id')}"
    return InputError.single("invalid_id", message)


def _different_diagnoses(old: ScoredCases, new: ScoredCases, ids: list[str]) -> InputError:
    message = (
        f"{old.name} and {new.name} give different diagnoses for {counted(len(ids), 'case')} ({listed(ids)}). "
        "Correct the diagnoses, or check that an id means the same case in both files"
    )
    if any(map(ROW_ID.fullmatch, ids)):
        message += ". These cases have only row numbers, which pair them only if both files come from one table"
    return InputError.single("invalid_label", message)


def _smaller_class(cases: ScoredCases) -> int:
    patients = patient_codes(cases.ids, cases.patients)
    y = np.array(cases.diagnoses, bool)
    return min(count_patients(patients[y]), count_patients(patients[~y]))


def _flags(cases: ScoredCases) -> Mask:
    return np.zeros(cases.scores.shape, bool) if cases.flagged is None else cases.flagged
