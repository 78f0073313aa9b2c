"""The one place that decides what each column of a table is: id, patient, site, label, feature, or left out.

An option always wins. Without one, a role is inferred only where one reading is possible, or where a usual name
picks one; a caution then names any other reading that would give a different result.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.spellings import simplify
from cytorisk.option_names import option
from cytorisk.reading.column_names import (
    LABEL_NAMES,
    asked_column,
    by_position,
    columns_named,
    heading,
    id_column,
    is_unnamed,
    usual_column,
)
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import is_fraction, is_number
from training.data import patients
from training.data.diagnosis_list import Join, check_sites, find_join, ids_in
from training.data.labels import is_mostly_words, label_value, same_classes
from training.data.patterns import TRUE_OR_FALSE, choose_features, is_named_like_ids, named_outright
from training.data.whole_table import own_answers
from training.plain_text import paragraph

OWN_ANSWER = "written by cytorisk, not measured"
# A glob leaves out a column that is missing in more than this share of the cases.
MOST_MISSING = 0.2
MOST_SHOWN = 8
OTHER_LABEL_NAMES = ("biopsy", "cancer", "groundtruth", "histology", "malignancy", "malignant", "pathology", "truth")


@dataclass(frozen=True)
class ColumnOptions:
    """What the user says about the columns."""

    features: tuple[str, ...] = ()  # names and globs
    id: str | None = None
    label: str | None = None
    malignant: tuple[str, ...] = ()
    benign: tuple[str, ...] = ()
    patient: str | None = None
    site: str | None = None
    labels: bytes | None = None  # the content of a diagnosis list's file
    labels_id: str | None = None
    unlabelled: bool = False

    def __post_init__(self) -> None:
        if self.labels_id is not None and self.labels is None:
            message = f"{option('labels_id')} names a column of the diagnosis list, so it needs {option('labels')}"
            raise InputError.single("invalid_parameter", message, "labels_id")
        if self.unlabelled and (self.label or self.labels is not None or self.malignant or self.benign):
            others = ", ".join(map(option, ("label", "labels", "malignant", "benign")))
            message = f"{option('unlabelled', True)} uses no diagnoses, so it cannot be combined with {others}"
            raise InputError.single("invalid_parameter", message, "unlabelled")


@dataclass(frozen=True, eq=False)
class Roles:
    """Columns are given by position. Those of a diagnosis list come after the cases'."""

    names: list[str] = field(default_factory=list)
    features: Sequence[int] = ()
    globbed: Collection[int] = ()  # the features that only a glob asked for
    id: int | None = None
    patient: int | None = None
    label: int | None = None
    site: int | None = None
    left_out: dict[int, str] = field(default_factory=dict)  # with the reason
    join: Join | None = None
    cautions: list[str] = field(default_factory=list)

    def name(self, column: int | None) -> str | None:
        return None if column is None else heading(self.names, column)

    def notes_on_sites(self) -> list[str]:
        found = [k for k, name in enumerate(self.names) if patients.is_named_like_sites(name)]
        if self.site is not None or not found:
            return []
        name = self.names[found[0]]
        used = ", and is being used as a feature" if found[0] in self.features else ""
        return [
            f"{quoted(name)} is named like a site or a scanner{used}. To check that the model works within each site, "
            f"and does not merely recognise the site, use {option('site', name)}"
        ]

    def as_text(self) -> str:
        rows = self.describe(MOST_SHOWN)
        width = max(len(role) for role, _ in rows)
        lines = (paragraph(f"  {role:<{width}}  {columns}", indent=width + 4) for role, columns in rows)
        return "\n".join(["Columns:", *lines])

    def describe(self, most: int | None = None) -> list[tuple[str, str]]:
        """Each role with its columns: all of them, or the first `most`."""

        def shown(columns: Sequence[int | None]) -> str:
            names = [name for name in map(self.name, columns) if name]
            return (listed(names, most) if most else ", ".join(names)) or "none"

        rows = [("id", shown([self.id])), ("patient", shown([self.patient])), ("label", shown([self.label]))]
        if self.site is not None:
            rows.append(("site", shown([self.site])))
        if self.join:
            rows.append(("diagnosis list", f"joined on {quoted(self.join.name)}"))
        rows.append((counted(len(self.features), "feature"), shown(self.features)))
        by_reason = defaultdict(list)
        for column, reason in sorted(self.left_out.items()):
            by_reason[reason].append(column)
        return rows + [("left out", f"{shown(columns)}: {reason}") for reason, columns in by_reason.items()]


def assign_roles(
    table: Columns,
    options: ColumnOptions,
    diagnoses: Columns | None = None,
    features: Sequence[int] | None = None,
    trained_id: str | None = None,
    most_missing: float = MOST_MISSING,
) -> Roles:
    """Where a model has fixed the `features`, they are given, with the name of the id that it was trained with."""
    measured = set(named_outright(table.names, options.features) if features is None else features)
    answers = dict.fromkeys(own_answers(table, measured), OWN_ANSWER)
    key = _id(table, options.id, measured, trained_id)
    everything, join, label = table, None, None
    cautions: list[str] = []
    if diagnoses is not None:
        join, label, cautions = _join(table, key, diagnoses, options)
        cells = join.beside(ids_in(table.cells[key or 0]))
        everything = replace(table, names=table.names + diagnoses.names, cells=[*table.cells, *cells])
        label += len(table.names)
    elif not options.unlabelled:
        # A column that is named as the label and as a feature is refused as a feature, which says more.
        label, cautions = _label(table, options, {key} if options.label and features is None else {key, *measured})
    list_key = None if join is None else len(table.names) + join.key
    patient = _patient(everything, len(table.names), options.patient, measured, list_key)
    if join and patient is not None and patient >= len(table.names):
        join.refuse_conflicts(patient - len(table.names), patients.patient_name, "patients")
    site = None if options.site is None else _site(everything, len(table.names), options.site, join)
    if site is not None and site in {*measured, label}:
        role = "the label" if site == label else "a feature"
        raise InputError.single(
            "invalid_parameter", f"{option('site', options.site or '')}: that column is {role}", "site"
        )
    roles = {site: "the site", patient: "the patient", key: "the id", label: "the label", list_key: "the key"}
    reserved = answers | {k: role for k, role in roles.items() if k is not None}
    reasons = answers
    if features is None:
        features, passed_over = choose_features(table, options.features, reserved, most_missing)
        reasons = answers | passed_over
    unused = sorted(set(range(len(everything.names))) - {*features, *roles})
    left_out = {k: reasons.get(k, "not used") for k in unused}
    if options.patient is None:
        others = [k for k in unused if k not in answers]
        cautions += _doubts_about_patients(everything, key, patient, label, others, sorted(set(features) - measured))
    if join:
        cautions += check_sites(everything, len(table.names), site)
    if booleans := [table.names[k] for k in unused if left_out[k] == TRUE_OR_FALSE]:
        cautions.append(
            f"A wildcard pattern left out {listed(booleans)}, which hold true and false. To use them, write 1 and 0."
        )
    return Roles(
        everything.names, features, set(features) - measured, key, patient, label, site, left_out, join, cautions
    )


def asked_role(table: Columns, asked: str, setting: str, measured: Collection[int] = ()) -> int:
    """Columns of one name may be taken for one if they hold the same."""
    found = columns_named(table.names, asked)
    if len({tuple(table.cells[k]) for k in found}) == 1:
        asked = by_position(found[0]) if found[1:] else asked
    return asked_column(table.names, asked, setting, measured)


def _id(table: Columns, asked: str | None, measured: set[int], trained: str | None) -> int | None:
    if asked is not None:
        return asked_role(table, asked, "id", measured)
    found = id_column(table.names, None, measured, trained)
    if found is not None and any(map(is_fraction, table.cells[found])):  # such as PyRadiomics' feature `Id`
        other = id_column(table.names, None, {found, *measured})
        return found if other is None else other
    # Numbers with no heading may only count the rows.
    texts = [cell for cell in ids_in(table.cells[0]) if cell and not is_number(cell)]
    if found is None and is_unnamed(table.names[0]) and 2 * len(set(texts)) > len(table.numbers):
        return 0
    return found


def _join(table: Columns, key: int | None, diagnoses: Columns, options: ColumnOptions) -> tuple[Join, int, list[str]]:
    if key is None:
        shared = [name for name in diagnoses.names if name and columns_named(table.names, name)]
        remedy = option("id", *shared[:1]) if len(shared) == 1 else option("id")
        message = f"{option('labels')} joins by id, and the cases have no id column; name it with {remedy}"
        raise InputError.single("invalid_id", message, "id")
    try:
        taken = columns_named(diagnoses.names, options.labels_id or table.names[key])
        label, cautions = _label(diagnoses, options, taken)
        join, doubts = find_join(table, key, diagnoses, label, options.labels_id)
    except InputError as error:
        raise error.within("the diagnosis list") from None
    return join, label, cautions + doubts


def _label(table: Columns, options: ColumnOptions, taken: Collection[int | None]) -> tuple[int, list[str]]:
    names, answers = table.names, own_answers(table)
    if options.label is not None:
        found = asked_role(table, options.label, "label", {k for k in taken if k is not None})
        caution = (
            "The labels are a model's own predictions, not diagnoses, so these results do not measure its accuracy."
        )
        return found, [caution] if found in answers else []
    free = [k for k in range(len(names)) if k not in taken and k not in answers]
    named = [k for k in free if simplify(names[k]) in LABEL_NAMES]
    worded = [k for k in free if is_mostly_words(table.cells[k])]
    if worded:  # a column of one value is then no rival: PyRadiomics' `Label` is the value of the mask
        named = [k for k in named if k in worded or len(set(map(label_value, table.cells[k])) - {""}) > 1]
    found_all = [k for k in named if k in worded] or named or worded
    if not found_all:
        raise InputError.single("invalid_label", _no_label(names, free, options, bool(answers)), "label")
    found = found_all[0]
    coded = [] if found in worded else [k for k in free if _is_coded_diagnosis(names[k], table.cells[k])]
    rivals = [k for k in dict.fromkeys(worded + coded) if not same_classes(table.cells[k], table.cells[found])]
    # A usual name picks one column, but coded labels also need the option that says what they mean.
    if len({tuple(map(label_value, table.cells[k])) for k in found_all}) > 1:
        raise _two_labels(names, found_all)
    if worded and found not in worded and not (options.malignant or options.benign):
        raise _two_labels(names, [*worded, found])
    cautions = [
        f"The diagnoses were taken from {quoted(names[found])}, but {quoted(heading(names, k))} also looks like "
        "diagnoses, and the two columns disagree. Specify the right one, for example with "
        f"{option('label', heading(names, k))}."
        for k in rivals
    ]
    if simplify(names[found]) == "classification":
        cautions.append(
            f"The diagnoses were taken from {quoted(names[found])}, which is also the heading of cytorisk's own "
            "predictions. A model cannot be checked against its predictions. If the column holds the true diagnoses, "
            f"confirm it with {option('label', names[found])}."
        )
    if found not in worded and simplify(names[found]) == "label" and "mask" in map(simplify, names):
        raise InputError.single(
            "invalid_label",
            f"in a table with a mask column, {quoted(names[found])} is usually the mask's value and not a diagnosis. "
            f"Name the diagnosis with {option('label')} or {option('labels')}. If this column is the diagnosis, use "
            f"{option('label', names[found])}",
            "label",
        )
    if found not in worded and names[found] == "Label" and any(name.startswith("diagnostics_Mask") for name in names):
        cautions.append(
            "The diagnoses were taken from 'Label', which in a PyRadiomics export is usually the mask's value. If it "
            f"is the diagnosis, confirm it with {option('label', 'Label')}."
        )
    return found, cautions


def _is_coded_diagnosis(name: str, cells: Sequence[str]) -> bool:
    return simplify(name) in OTHER_LABEL_NAMES and len(set(map(label_value, cells)) - {""}) == 2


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


def _patient(table: Columns, of_cases: int, asked: str | None, measured: set[int], key: int | None) -> int | None:
    """The first `of_cases` columns are the cases'. Of two with one name, the fuller counts, or else the list's."""
    names = list(table.names)
    for k in range(of_cases, len(names)):
        if k != key and names[k] in names[:of_cases]:
            both = names.index(names[k]), k
            names[min(both, key=lambda one: sum(map(bool, patients.group_names(table.cells[one]))))] = ""
    if key is not None and columns_named(names[:of_cases], names[key]):
        names[key] = ""
    if asked is not None:
        return asked_role(replace(table, names=names), asked, "patient", measured)
    usual = usual_column(names, patients.PATIENT_NAMES, {*measured, key})
    if usual is not None:
        return usual
    # A name such as Anonymous in every row groups nothing.
    found = [
        k
        for k, name in enumerate(names)
        if k not in measured
        and patients.is_named_like_patients(name)
        and len(set(patients.group_names(table.cells[k])) - {""}) > 2
    ]
    found = [k for k in found if k != key] or found
    if len({patients.patient_codes([""] * len(table.numbers), table.cells[k]).tobytes() for k in found}) > 1:
        choices = " or ".join(option("patient", names[k]) for k in found[:5])
        fault = f"each of {listed([names[k] for k in found])} could identify the patients, and they group the rows"
        raise InputError.single("ambiguous_table", f"{fault} differently; choose one with {choices}", "patient")
    return found[0] if found else None


def _site(table: Columns, of_cases: int, asked: str, join: Join | None) -> int:
    """Among the cases' own columns, or else the diagnosis list's."""
    if join is None or columns_named(table.names[:of_cases], asked):
        return asked_role(replace(table, names=table.names[:of_cases]), asked, "site")
    site = asked_role(table, asked, "site")
    join.refuse_conflicts(site - of_cases, str.strip, "sites")
    return site


def _doubts_about_patients(
    table: Columns, key: int | None, patient: int | None, label: int | None, unused: list[int], globbed: list[int]
) -> list[str]:
    ids, named, labels = ([""] * len(table.numbers) if k is None else table.cells[k] for k in (key, patient, label))
    codes, labels = patients.patient_codes(ids, named), list(map(label_value, labels))
    rivals = []
    for k in unused:
        name, cells = table.names[k], table.cells[k]
        like_patients = patients.is_named_like_patients(name)
        if (
            (like_patients or patient is None or patient == key)
            and not patients.is_named_like_sites(name)
            and patients.looks_like_patients(cells, labels, named_like_ids=like_patients or is_named_like_ids(name))
            and patients.joins_patients(cells, codes)
        ):
            rivals.append(heading(table.names, k))
    if patient is None or patient == key:
        rivals += [table.names[k] for k in globbed if patients.numbers_patients(table.cells[k], labels, codes)]
    if not rivals:
        return []
    return [
        f"The repeated values of {listed(rivals)} look like patient ids, but rows with the same value were counted as "
        "different patients. If they are patient ids, performance looks better than it is, and you should use "
        f"{option('patient', rivals[0])}."
    ]
