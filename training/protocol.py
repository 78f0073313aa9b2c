"""Learning from a dataset how its cases were measured."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from cytorisk.arrays import Mask
from cytorisk.errors import counted, printable, quoted
from cytorisk.features import pyradiomics
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.protocol import MOST_VALUES, Words, setting_name, settings_texts, shown
from cytorisk.features.pyradiomics import SETTINGS, VERSIONS, Usage
from cytorisk.model.card import Card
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


def learn_protocol(dataset: Dataset, required: Collection[str]) -> TrainingProtocol:
    """`required` are the model's required features, which decide the filters whose settings count."""
    learnt = TrainingProtocol()
    words = dataset.words
    y = dataset.sample.y
    columns = {name: _column_values(words[name]) for name in dataset.features.protocol.columns if name in words}
    usage = Usage.of(dataset.features.names, required)
    for name, values in (dict(_pyradiomics_values(words, usage, learnt.cautions)) | columns).items():
        distinct = _distinct(values)
        if len(distinct) > min(MOST_LEVELS, max(len(values) / 2, 2)):
            learnt.unchecked_settings.append(name)
            learnt.cautions.append(
                f"{printable(name)} differs for nearly every training case, so it is not checked in new cases."
            )
        elif distinct:
            learnt.protocol[name] = distinct
            if name in columns:
                learnt.protocol_columns.append(name)
            learnt.cautions += _several_values(name, values, distinct, y)
    for name in learnt.protocol_columns:
        if lacking := len(y) - len(columns[name]):
            learnt.cautions.append(
                f"{printable(name)} is missing in {counted(lacking, 'training case')}, which may have been measured in "
                "another way. A new case is refused without it."
            )
    learnt.cautions = list(dict.fromkeys(learnt.cautions))
    return learnt


def lost_settings(parent: Card, local: TrainingProtocol) -> list[str]:
    """A caution, if the local cases say less about how they were measured than the parent's did."""
    lost = [quoted(name) for name in parent.protocol_columns if name not in local.protocol_columns]
    if parent.protocol.keys() - parent.protocol_columns and not local.protocol.keys() - local.protocol_columns:
        lost.append("PyRadiomics' settings")
    if not lost:
        return []
    return [f"The local cases do not give {' or '.join(lost)}, so the model cannot check that in new cases."]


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
            cases = {row: parse(*pair) for row, pair in enumerate(settings_texts(words, column)) if pair[0]}
            if unread := sum(not case for case in cases.values()):
                cautions.append(
                    f"The extraction settings of {counted(unread, 'training case')} could not be read, so those cases "
                    "may have been measured in another way."
                )
            yield from _by_setting(extraction, {row: case for row, case in cases.items() if case})


def _parsed(usage: Usage, settings: str, image_types: str) -> dict[str, dict[str, Any]]:
    try:
        return pyradiomics.effective_settings(settings, image_types, usage)
    except ValueError:
        return {}


def _by_setting(extraction: str, cases: dict[int, dict[str, dict[str, Any]]]) -> Iterator[tuple[str, Values]]:
    """A setting is remembered for each image type only if they differ in it."""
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
            yield from ((setting_name(extraction, name, kind), values) for kind, values in by_kind.items())


def _distinct(values: Values) -> list[Any]:
    """Sorted, so that the order of the rows does not change the model."""
    return [value for _, value in sorted({repr(value): value for value in values.values()}.items())]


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
