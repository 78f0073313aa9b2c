"""Learning from a dataset how its cases were measured."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from cytorisk.arrays import Mask
from cytorisk.errors import counted, listed, printable, quoted
from cytorisk.features import pyradiomics
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.keys import merged_numbers
from cytorisk.features.protocol import (
    MOST_VALUES,
    Words,
    extractions_in,
    setting_name,
    settings_texts,
    shown,
    split_setting,
)
from cytorisk.features.pyradiomics import SETTINGS, VERSIONS, Usage
from cytorisk.model.card import Card
from cytorisk.reading.column_names import is_record_export
from training.data.dataset import Dataset

# A setting's value in each case that has it, by the case's position.
Values = dict[int, Any]


@dataclass
class TrainingProtocol:
    """The card's fields on the protocol, and the cautions that go with them."""

    protocol: dict[str, list[Any]] = field(default_factory=dict)
    protocol_columns: list[str] = field(default_factory=list)
    unchecked_settings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def card_fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cautions"}

    @property
    def extractions(self) -> set[str]:
        return extractions_in(self.protocol.keys() - self.protocol_columns)


def learn_protocol(dataset: Dataset, required: Collection[str], parent: Card | None = None) -> TrainingProtocol:
    """Learn the settings of a dataset's cases.

    `required` are the model's required features, which decide the filters whose settings count. If the model is made
    from a `parent`, it keeps each of the parent's settings about which the cases say nothing.
    """
    found = TrainingProtocol()
    words = dataset.words
    y = dataset.sample.y
    columns = {name: _column_values(words[name]) for name in dataset.features.protocol.columns if name in words}
    others = [*dataset.other_columns, *(parent.other_columns if parent else ())]
    usage = Usage.of(dataset.features.names, required, others)
    settings = dict(_pyradiomics_values(words, usage, found.cautions)) if usage else {}
    for name, values in (settings | columns).items():
        _remember(found, name, values, y)
    for name, values in columns.items():
        if name in found.protocol:
            found.protocol_columns.append(name)
            found.cautions += _gaps(name, len(y) - len(values))
            found.cautions += _merged_values(name, words[name])
    if parent is not None:
        _keep_columns(found, parent)
        if usage:
            _keep_extractions(found, parent)
    if not found.extractions and _is_export_of_extractions(dataset):
        found.cautions.append(
            "The exported cases have no PyRadiomics settings, so this model cannot check how a new case was extracted, "
            "even if the model that scored them could. To restore the check, add cases that have their settings."
        )
    found.cautions = list(dict.fromkeys(found.cautions))
    return found


def _remember(found: TrainingProtocol, name: str, values: Values, y: Mask) -> None:
    distinct = _distinct(values)
    if len(distinct) > min(MOST_LEVELS, max(len(values) / 2, 2)):
        found.unchecked_settings.append(name)
        found.cautions.append(
            f"{printable(name)} differs for nearly every training case, so it is not checked in new cases."
        )
    elif distinct:
        found.protocol[name] = distinct
        found.cautions += _several_values(name, values, distinct, y)


def _gaps(name: str, count: int) -> list[str]:
    if not count:
        return []
    return [
        f"{printable(name)} is missing in {counted(count, 'training case')}, which may have been measured in another "
        "way. A new case is refused without it."
    ]


def _merged_values(name: str, words: Sequence[object]) -> list[str]:
    """Caution if a value such as the version 1.10 is also accepted as 1.1, even if no training case has that."""
    texts = {str(word).strip() for word in words}
    shortened = {text.rstrip("0") for text in texts if "." in text and "e" not in text.lower()}
    merged = merged_numbers(texts | shortened)
    if not merged:
        return []
    return [
        f"In {quoted(name)}, {listed(merged[0])} are the same number, so each is accepted in new cases. If they are "
        f"different settings, write them as text, such as {quoted('v' + merged[0][-1])}."
    ]


def _keep_columns(found: TrainingProtocol, parent: Card) -> None:
    for name in parent.protocol_columns:
        if name not in found.protocol and name not in found.unchecked_settings:
            found.protocol[name] = parent.protocol[name]
            found.protocol_columns.append(name)
            found.cautions.append(_kept(quoted(name), parent))


def _keep_extractions(found: TrainingProtocol, parent: Card) -> None:
    """Keep the parent's PyRadiomics settings, for each extraction whose settings the cases do not give."""
    names = [name for name in parent.protocol if name not in parent.protocol_columns]
    shown_by_cases = found.extractions
    if not shown_by_cases <= extractions_in(names):  # the cases have their settings under other names
        return
    for name in names:
        extraction, setting = split_setting(name)
        is_known = name in found.protocol or name in found.unchecked_settings
        if not is_known and (extraction not in shown_by_cases or setting in VERSIONS.values()):
            found.protocol[name] = parent.protocol[name]
    kept = extractions_in(names) - shown_by_cases
    found.unchecked_settings += [name for name in parent.unchecked_settings if split_setting(name)[0] in kept]
    if kept:
        found.cautions.append(_kept("PyRadiomics' settings", parent))


def _kept(settings: str, parent: Card) -> str:
    return (
        f"The cases do not give {settings}, so they are assumed to have been measured like those of model "
        f"{parent.model_id}, whose protocol is kept. If they were not, add the settings to the table and try again."
    )


def _is_export_of_extractions(dataset: Dataset) -> bool:
    has_features = any(map(pyradiomics.FEATURE_CLASS.search, dataset.features.names))
    return has_features and is_record_export(dataset.roles.own_names)


def _column_values(words: Sequence[object]) -> Values:
    category = Category.of("", words)
    return {row: category.levels[code] for row, code in enumerate(category.codes(words).tolist()) if code >= 0}


def _pyradiomics_values(words: Words, usage: Usage, cautions: list[str]) -> Iterator[tuple[str, Values]]:
    for column, texts in words.items():
        extraction, heading = pyradiomics.split_heading(column) or ("", "")
        if heading in VERSIONS:
            versions = {row: pyradiomics.version_of(heading, text) for row, text in enumerate(texts) if text}
            yield setting_name(extraction, VERSIONS[heading]), versions
        elif heading == SETTINGS:
            parse = cache(partial(_parsed, usage))
            cases = {}
            for row, (settings, image_types) in enumerate(settings_texts(words, column)):
                if settings:
                    cases[row] = parse(settings, image_types)
            readable = {row: case for row, case in cases.items() if case}
            if len(readable) < len(cases):
                cautions.append(_unreadable(len(cases) - len(readable), is_all=not readable))
            yield from _by_setting(extraction, readable)


def _unreadable(count: int, *, is_all: bool) -> str:
    effect = "those cases may have been measured in another way."
    if is_all:
        effect = "they are not checked in new cases. Give them as PyRadiomics wrote them."
    return f"The extraction settings of {counted(count, 'training case')} could not be read, so {effect}"


def _parsed(usage: Usage, settings: str, image_types: str) -> dict[str, dict[str, Any]]:
    try:
        return pyradiomics.effective_settings(settings, image_types, usage)
    except ValueError:
        return {}


def _by_setting(extraction: str, cases: dict[int, dict[str, dict[str, Any]]]) -> Iterator[tuple[str, Values]]:
    """Yield each setting's name and values. It is named for each image type only if they differ in it."""
    found: dict[str, dict[str, Values]] = defaultdict(lambda: defaultdict(dict))
    unknown = {name for case in cases.values() for one in case.values() for name in one} - pyradiomics.DEFAULTS.keys()
    for row, case in cases.items():
        for kind, settings in case.items():
            for name, value in (settings | dict.fromkeys(sorted(unknown - settings.keys()))).items():
                found[name][kind][row] = value
    for name, by_kind in found.items():
        first, *others = by_kind.values()
        if all(values == first for values in others):
            yield setting_name(extraction, name), first
        else:
            for kind, values in by_kind.items():
                yield setting_name(extraction, name, kind), values


def _distinct(values: Values) -> list[Any]:
    """Return the distinct values, sorted so that the order of the rows does not change the model."""
    by_text = {repr(value): value for value in values.values()}
    return [by_text[text] for text in sorted(by_text)]


def _several_values(name: str, values: Values, distinct: list[Any], y: Mask) -> list[str]:
    if len(distinct) == 1:
        return []
    counts = []
    for value in distinct[:MOST_VALUES]:
        classes = y[[row for row, one in values.items() if one == value]]
        counts.append(f"{shown(value)} ({classes.sum():,} malignant, {(~classes).sum():,} benign)")
    return [
        f"{printable(name)} has {len(distinct)} values in the training cases: {', '.join(counts)}"
        f"{' and others' if distinct[MOST_VALUES:] else ''}. All are accepted in new cases. If the classes were "
        "measured differently, the model may recognise the setting and not the disease."
    ]
