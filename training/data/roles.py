"""The one place that decides what each column of a table is: id, patient, site, label, feature, or left out.

An option always wins. Without one, a role is inferred only where one reading is possible, or where a usual name
picks one; a caution then names any other reading that would give a different result.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.categories import indicator_readings
from cytorisk.features.keys import marker_key, name_key
from cytorisk.messages import Remark, note, option
from cytorisk.reading.column_names import asked_column, columns_named, heading, id_column, is_unnamed, record_answers
from cytorisk.reading.tables.case_reader import Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import is_fraction, is_missing, is_number
from training.data.diagnosis_list import Join, check_sites, find_join, ids_in, usable_names
from training.data.groups import doubts_about_patients, find_patient, is_named_like_sites, patient_name
from training.data.label_column import find_label
from training.data.labels import with_blank_labels
from training.data.options import ColumnOptions
from training.data.own_output import own_answers
from training.data.patterns import choose_features, named_outright
from training.plain_text import paragraph

OWN_ANSWER = "written by cytorisk, not measured"
# A glob leaves out a column that is missing in more than this share of the cases.
MOST_MISSING_SHARE = 0.2
MOST_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Roles:
    """The role of each column, by position. A diagnosis list's columns come after the cases' own."""

    names: list[str] = field(default_factory=list)
    features: Sequence[int] = ()
    from_wildcard: Collection[int] = ()  # the features that only a glob asked for
    id: int | None = None
    patient: int | None = None
    label: int | None = None
    site: int | None = None
    subgroups: Sequence[int] = ()  # these may have another role too
    left_out: dict[int, str] = field(default_factory=dict)  # with the reason
    join: Join | None = None
    remarks: list[Remark] = field(default_factory=list)
    categories: Sequence[int] = ()
    protocol: Sequence[int] = ()  # the columns that the user named as such
    blank_levels: dict[int, str] = field(default_factory=dict)  # as the user named them, by category

    @property
    def own_names(self) -> list[str]:
        return self.names[: -len(self.join.table.names)] if self.join else self.names

    @property
    def keys(self) -> dict[int, str]:
        """The columns that identify, group or diagnose the cases, each with its role in words."""
        list_key = len(self.own_names) + self.join.key if self.join else None
        roles = {
            self.site: "the site",
            self.patient: "the patient",
            self.id: "the id",
            self.label: "the label",
            list_key: "the key",
        }
        return {column: role for column, role in roles.items() if column is not None}

    def name(self, column: int | None) -> str | None:
        return None if column is None else heading(self.names, column)

    def as_text(self) -> str:
        rows = self.describe(MOST_SHOWN)
        width = max(len(role) for role, _ in rows)
        lines = (paragraph(f"  {role:<{width}}  {columns}", indent=width + 4) for role, columns in rows)
        return "\n".join(["Columns:", *lines])

    def describe(self, most: int | None = None) -> list[tuple[str, str]]:
        """Return each role with its columns: all of them, or the first `most`."""

        def shown(columns: Sequence[int | None]) -> str:
            names = [name for name in map(self.name, columns) if name]
            return (listed(names, most) if most else ", ".join(names)) or "none"

        rows = [("id", shown([self.id])), ("patient", shown([self.patient])), ("label", shown([self.label]))]
        if self.site is not None:
            rows.append(("site", shown([self.site])))
        if self.subgroups:
            rows.append(("subgroups", shown(self.subgroups)))
        if self.join:
            rows.append(("diagnosis list", f"joined on {quoted(self.join.name)}"))
        indicators = _indicators(self.names) if self.categories else {}
        features = [column for column in self.features if column not in indicators]
        if features:
            rows.append((counted(len(features), "feature"), shown(features)))
        if self.categories:
            rows.append(("categories", shown(self.categories)))
        if self.protocol:
            rows.append(("protocol", shown(self.protocol)))
        by_reason = defaultdict(list)
        for column, reason in sorted(self.left_out.items()):
            by_reason[reason].append(column)
        return rows + [("left out", f"{shown(columns)}: {reason}") for reason, columns in by_reason.items()]


def fixed_roles(
    cases: Columns, diagnoses: Columns | None, options: ColumnOptions, layout: Layout
) -> tuple[Columns, Roles]:
    """Return the cases with the diagnosis list beside them, and the roles. `layout` locates a model's inputs."""
    model = layout.features
    categories = [layout.word_columns[name] for name in model.category_names if name in layout.word_columns]
    protocol = [layout.word_columns[name] for name in model.protocol.columns if name in layout.word_columns]
    measured = {*layout.measured, *categories}
    key = _id(cases, options.id, measured, model.id_column)
    table, roles = _find_keys(cases, diagnoses, options, key, measured, not_labels=measured, trained=model.label_column)
    roles = replace(roles, features=layout.measured, categories=categories, protocol=protocol)
    return table, _with_unused_columns(table, roles, options, own_answers(cases, measured), {})


def chosen_roles(cases: Columns, diagnoses: Columns | None, options: ColumnOptions) -> tuple[Columns, Roles]:
    """Return the cases with the diagnosis list beside them, and the roles. The options choose the features."""
    usable = usable_names(cases.names, diagnoses, bool)
    blank_levels = _blank_levels(usable, options)
    asked = {*asked_columns(usable, options.categories, "categories"), *blank_levels}
    # Only its exact name excludes a category, so that a glob can narrow the numeric features alone.
    excluded = set(map(name_key, options.exclude))
    categories = sorted(k for k in asked if name_key(usable[k]) not in excluded)
    protocol = asked_columns(usable, options.protocol, "protocol")
    measured = {*named_outright(usable, options), *categories}
    answers = own_answers(cases, measured)
    key = _id(cases, options.id, measured, None)
    # A column that is named as the label and as a feature is refused as a feature, which says more.
    table, roles = _find_keys(cases, diagnoses, options, key, measured, not_labels=() if options.label else measured)

    # A column of the diagnosis list replaces its indicators only if it was chosen.
    present = [name if k < len(cases.names) or k in asked else "" for k, name in enumerate(usable)]
    reserved = {k: reason for k, reason in _indicators(present).items() if k not in measured}
    reserved |= dict.fromkeys(protocol, "part of the protocol") | dict.fromkeys(answers, OWN_ANSWER) | roles.keys
    for column in categories:
        if column in reserved:
            name = table.names[column]
            setting = "blank" if column in blank_levels else "categories"
            given = option(setting, {name: blank_levels[column]} if column in blank_levels else name)
            message = f"{given}: that column is {reserved[column]}"
            raise InputError.single("invalid_parameter", message, setting)
        reserved[column] = "a category"
    choice = choose_features(
        replace(table, names=usable).well_formed(),
        options,
        reserved,
        MOST_MISSING_SHARE,
        has_categories=bool(categories),
    )
    roles = replace(
        roles,
        features=choice.features,
        from_wildcard=set(choice.features) - measured,
        categories=categories,
        protocol=protocol,
        blank_levels=blank_levels,
    )
    roles = _with_unused_columns(table, roles, options, answers, choice.passed_over)
    return table, replace(roles, remarks=roles.remarks + choice.remarks)


def asked_columns(names: Sequence[str], asked: Sequence[str], setting: str) -> list[int]:
    """Return the columns that an option names, in the table's order."""
    columns = sorted({asked_column(names, name, setting) for name in asked})
    for column in record_answers(names).intersection(columns):
        message = f"{option(setting, names[column])}: that column is {OWN_ANSWER}"
        raise InputError.single("invalid_parameter", message, setting)
    return columns


def _indicators(names: Sequence[str]) -> dict[int, str]:
    """Describe each column such as `margin=smooth` whose category is a column too, as in a record's export."""
    keys = set(map(name_key, names))
    found = {}
    for k, name in enumerate(names):
        for column, _ in indicator_readings(name):
            if name_key(column) in keys:
                found[k] = f"an indicator of {quoted(column)}"
    return found


def _blank_levels(names: Sequence[str], options: ColumnOptions) -> dict[int, str]:
    levels: dict[int, str] = {}
    for name, level in options.blank:
        column = asked_column(names, name, "blank")
        if is_missing(level) or marker_key(level) in map(marker_key, options.missing):
            fault = f"{quoted(level)} means a missing value; name a level, such as 'no' or 'none'"
        elif levels.setdefault(column, level.strip()) != level.strip():
            fault = f"a blank in that column is already {quoted(levels[column])}; give each column one level"
        else:
            continue
        raise InputError.single("invalid_parameter", f"{option('blank', {name: level})}: {fault}", "blank")
    return levels


def _find_keys(
    cases: Columns,
    diagnoses: Columns | None,
    options: ColumnOptions,
    key: int | None,
    measured: set[int],
    not_labels: Collection[int],
    trained: str | None = None,
) -> tuple[Columns, Roles]:
    """Join the diagnosis list on the id column `key`, and find the label, the patient and the site.

    `trained` is the heading of the diagnoses that a model was trained on.
    """
    table = cases
    own = len(cases.names)
    join = None
    label = None
    remarks: list[Remark] = []
    if diagnoses is not None:
        join, list_label, remarks = _join(cases, key, diagnoses, options, measured, trained)
        table = join.beside(cases, key or 0)
        label = own + list_label
    elif not options.unlabelled:
        label, remarks = find_label(cases, options, {key, *not_labels}, trained)
    patient = find_patient(table, options.patient, measured, own + join.key if join else None)
    if join and patient is not None and patient >= own:
        join.refuse_conflicts(patient - own, patient_name, "patients")
    site = None if options.site is None else _site(table, options.site, join, measured, label)
    subgroups = _subgroups(table, options.subgroups, join, {patient: "the patient", key: "the id", label: "the label"})
    return table, Roles(
        table.names, id=key, patient=patient, label=label, site=site, subgroups=subgroups, join=join, remarks=remarks
    )


def _with_unused_columns(
    table: Columns, roles: Roles, options: ColumnOptions, answers: set[int], passed_over: Mapping[int, str]
) -> Roles:
    """Add the columns that have no role, and the remarks that depend on knowing every role."""
    inputs = [*roles.features, *roles.categories]
    unused = sorted(set(range(len(table.names))) - {*inputs, *roles.protocol, *roles.keys})
    left_out = {
        k: OWN_ANSWER if k in answers else passed_over.get(k, "not used") for k in unused if k not in roles.subgroups
    }
    remarks = list(roles.remarks)
    if options.patient is None:
        remarks += doubts_about_patients(table, roles.id, roles.patient, unused)
    if roles.join:
        own = len(roles.own_names)
        remarks += check_sites(table, roles.site)
        remarks += roles.join.supply_columns([k - own for k in [*inputs, *roles.protocol] if k >= own])
    if roles.label in roles.protocol:
        message = f"{option('protocol', table.names[roles.label or 0])}: that column is the label"
        raise InputError.single("invalid_parameter", message, "protocol")
    if roles.site is None and options.offers("site"):
        remarks += _notes_on_sites(table, inputs)
    return replace(roles, left_out=left_out, remarks=remarks)


def _id(table: Columns, asked: str | None, measured: set[int], trained: str | None) -> int | None:
    if asked is not None:
        return table.asked(asked, "id", measured)
    found = id_column(table.names, None, measured, trained)
    if found is not None and any(map(is_fraction, table.cells[found])):  # such as PyRadiomics' feature `Id`
        other = id_column(table.names, None, {found, *measured})
        return found if other is None else other
    # Numbers with no heading may only count the rows.
    texts = [cell for cell in ids_in(table.cells[0]) if cell and not is_number(cell)]
    if found is None and is_unnamed(table.names[0]) and 2 * len(set(texts)) > len(table.row_numbers):
        return 0
    return found


def _join(
    table: Columns, key: int | None, diagnoses: Columns, options: ColumnOptions, measured: set[int], trained: str | None
) -> tuple[Join, int, list[Remark]]:
    if key is None:
        shared = [name for name in diagnoses.names if name and columns_named(table.names, name)]
        remedy = option("id", *shared[:1]) if len(shared) == 1 else option("id")
        message = f"{option('labels')} joins by id, and the cases have no id column; name it with {remedy}"
        raise InputError.single("invalid_id", message, "id")
    try:
        taken = columns_named(diagnoses.names, options.labels_id or table.names[key])
        if not options.label:
            taken += [k - len(table.names) for k in measured]
        label, cautions = find_label(diagnoses, options, taken, trained)
        cells = list(diagnoses.cells)
        cells[label] = with_blank_labels(cells[label], options)
        join, doubts = find_join(table, key, replace(diagnoses, cells=cells), label, options.labels_id)
    except InputError as error:
        raise error.within("the diagnosis list") from None
    return join, label, cautions + doubts


def _grouping(table: Columns, asked: str, setting: str, join: Join | None) -> int:
    """Find the column of the site or a subgroup among the cases' own, or else among the diagnosis list's."""
    if join is None or columns_named(table.own_names, asked):
        return replace(table, names=table.own_names).asked(asked, setting)
    column = table.asked(asked, setting)
    what = "sites" if setting == "site" else f"values of {quoted(asked)}"
    join.refuse_conflicts(column - len(table.own_names), str.strip, what)
    return column


def _subgroups(table: Columns, asked: Sequence[str], join: Join | None, refused: Mapping[int | None, str]) -> list[int]:
    """Find the subgroups' columns. The card names each group, and so none may be a patient or a case."""
    columns = {_grouping(table, name, "subgroups", join): name for name in asked}
    for column, name in columns.items():
        if column in refused:
            message = f"{option('subgroups', name)}: that column is {refused[column]}"
            raise InputError.single("invalid_parameter", message, "subgroups")
    return list(columns)


def _site(table: Columns, asked: str, join: Join | None, measured: set[int], label: int | None) -> int:
    site = _grouping(table, asked, "site", join)
    if site in {*measured, label}:
        role = "the label" if site == label else "a feature"
        raise InputError.single("invalid_parameter", f"{option('site', asked)}: that column is {role}", "site")
    return site


def _notes_on_sites(table: Columns, features: Sequence[int]) -> list[Remark]:
    names = table.names
    found = [k for k, name in enumerate(names) if is_named_like_sites(name) and any(table.cells[k])]
    if not found:
        return []
    name = names[found[0]]
    used = ", and is being used as a feature" if found[0] in features else ""
    text = (
        f"{quoted(name)} is named like a site or a scanner{used}. To check that the model works within each site, "
        f"and does not merely recognise the site, use {option('site', name)}"
    )
    return [note("site_column", text)]
