"""Finding the column that holds the diagnoses."""

from collections.abc import Collection, Sequence

from cytorisk.errors import InputError, listed, quoted
from cytorisk.features.keys import name_key
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, caution, option
from cytorisk.reading.column_names import CLEAR_LABEL_NAMES, heading
from cytorisk.reading.tables.columns import Columns
from training.data.labels import is_mostly_words, label_value
from training.data.options import ColumnOptions
from training.data.own_output import own_answers

OTHER_LABEL_NAMES = ("biopsy", "cancer", "groundtruth", "histology", "malignancy", "malignant", "pathology", "truth")


def same_classes(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two columns divide the rows alike, whatever they call the classes."""
    pairs = {pair for pair in zip(map(label_value, first), map(label_value, second), strict=True) if all(pair)}
    one_to_one = len(pairs) == len({one for one, _ in pairs}) == len({other for _, other in pairs})
    return one_to_one and pairs.isdisjoint({("M", "B"), ("B", "M")})


def find_label(
    table: Columns, options: ColumnOptions, taken: Collection[int | None], trained: str | None = None
) -> tuple[int, list[Remark]]:
    """Return the column of diagnoses, among those not `taken`, and any doubts about it.

    `trained` is the heading of the diagnoses that a model was trained on.
    """
    answers = own_answers(table)
    if options.label is not None:
        found = table.asked(options.label, "label", {k for k in taken if k is not None})
        text = "The labels are a model's own predictions, not diagnoses, so these results do not measure its accuracy."
        return found, [caution("label_column", text)] if found in answers else []
    free = [k for k in range(len(table.names)) if k not in taken and k not in answers]
    with_words = [k for k in free if _holds_label_words(table.names[k], table.cells[k])]
    for k in free:
        if trained and name_key(table.names[k]) == name_key(trained) and len(set(map(label_value, table.cells[k]))) > 1:
            doubts = _rival_labels(table, k, free, with_words) + _doubts_about_predictions(table.names[k])
            return k, [caution("label_column", text) for text in doubts]
    candidates = _candidates(table, free, with_words)
    if not candidates:
        raise InputError.single("invalid_label", _no_label(table.names, free, options, bool(answers)), "label")
    found = _only_candidate(table, candidates, with_words, options)
    doubts = _rival_labels(table, found, free, with_words) + _doubts_about_predictions(table.names[found])
    if found not in with_words:
        doubts += _doubts_about_masks(table.names, found)
    return found, [caution("label_column", text) for text in doubts]


def _is_named_like_labels(name: str) -> bool:
    """Only a plain y counts. With any mark beside it, it is part of another name, such as Spacing[x,y]."""
    return simplify(name) in CLEAR_LABEL_NAMES or name_key(name) == "y"


def _holds_label_words(name: str, cells: Sequence[str]) -> bool:
    return is_mostly_words(cells) and (_is_named_like_labels(name) or _names_classes(cells))


def _candidates(table: Columns, free: list[int], with_words: list[int]) -> list[int]:
    """Prefer the columns that have both a usual name and the usual words, then the name, and then the words."""
    named = [k for k in free if _is_named_like_labels(table.names[k])]
    if with_words:  # a column of one value is then no rival: PyRadiomics' `Label` is the value of the mask
        named = [k for k in named if k in with_words or _count_labels(table.cells[k]) > 1]
    return [k for k in named if k in with_words] or named or with_words


def _only_candidate(table: Columns, candidates: list[int], with_words: list[int], options: ColumnOptions) -> int:
    if len({tuple(map(label_value, table.cells[k])) for k in candidates}) > 1:
        raise _two_labels(table.names, candidates)
    found = candidates[0]
    # A usual name picks one column, but coded labels also need the option that says what they mean.
    if with_words and found not in with_words and not (options.malignant or options.benign):
        raise _two_labels(table.names, [*with_words, found])
    return found


def _rival_labels(table: Columns, found: int, free: list[int], with_words: list[int]) -> list[str]:
    names = table.names
    coded = [k for k in free if simplify(names[k]) in OTHER_LABEL_NAMES and _count_labels(table.cells[k]) == 2]
    return [
        f"The diagnoses were taken from {quoted(names[found])}, but {quoted(heading(names, k))} also looks like "
        "diagnoses, and the two columns disagree. Specify the right one, for example with "
        f"{option('label', heading(names, k))}."
        for k in dict.fromkeys(with_words + coded)
        if not same_classes(table.cells[k], table.cells[found])
    ]


def _doubts_about_predictions(name: str) -> list[str]:
    if simplify(name) != "classification":
        return []
    return [
        f"The diagnoses were taken from {quoted(name)}, which is also the heading of cytorisk's own predictions. A "
        "model cannot be checked against its predictions. If the column holds the true diagnoses, confirm it with "
        f"{option('label', name)}."
    ]


def _doubts_about_masks(names: Sequence[str], found: int) -> list[str]:
    """A column of codes that is named `label` may hold the value of each case's mask."""
    name = names[found]
    if simplify(name) == "label" and "mask" in map(simplify, names):
        message = (
            f"in a table with a mask column, {quoted(name)} is usually the mask's value and not a diagnosis. Name the "
            f"diagnosis with {option('label')} or {option('labels')}. If this column is the diagnosis, use "
            f"{option('label', name)}"
        )
        raise InputError.single("invalid_label", message, "label")
    if name == "Label" and any(other.startswith("diagnostics_Mask") for other in names):
        return [
            "The diagnoses were taken from 'Label', which in a PyRadiomics export is usually the mask's value. If it "
            f"is the diagnosis, confirm it with {option('label', 'Label')}."
        ]
    return []


def _names_classes(cells: Sequence[str]) -> bool:
    """An M without a B may mean male, and a B without an M may be a batch or a blood group."""
    values = {cell.strip().casefold() for cell in set(cells)}
    return {"m", "b"} <= values or not values.isdisjoint({"malignant", "benign"})


def _count_labels(cells: Sequence[str]) -> int:
    return len(set(map(label_value, cells)) - {""})


def _two_labels(names: Sequence[str], columns: list[int]) -> InputError:
    rivals = [heading(names, k) for k in columns[:5]]
    choices = " or ".join(option("label", name) for name in rivals)
    message = f"{' and '.join(map(quoted, rivals))} could each be the diagnosis; choose one with {choices}"
    return InputError.single("invalid_label", message, "label")


def _no_label(names: Sequence[str], free: list[int], options: ColumnOptions, has_answers: bool) -> str:
    if has_answers:
        return (
            "the table contains a model's own predictions, and its classification is not a diagnosis. Give the true "
            f"diagnoses in a list with {option('labels')}, or in a column named with {option('label')}. To check for "
            "drift without diagnoses, use cytorisk evaluate --unlabelled"
        )
    others = listed([heading(names, k) for k in free], 20) or "none"
    message = f"found no diagnosis column; name it with {option('label')} (other columns: {others})"
    return message if options.labels else f"{message}, or give a diagnosis list with {option('labels')}"
