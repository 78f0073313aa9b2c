"""How a model's training cases were measured, and the check that a new case was measured in the same way."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, Self

from cytorisk.errors import Issue, printable
from cytorisk.features import pyradiomics
from cytorisk.features.keys import name_key, value_key
from cytorisk.features.pyradiomics import IMAGE_TYPES, SETTINGS, VERSIONS, Usage

# For some columns that hold words, each case's value; None where it has none.
Words = Mapping[str, Sequence[object]]
MOST_ISSUES = 5
MOST_VALUES = 10
LONGEST_VALUE = 80
NOT_COMPARED = Usage(kinds=(), sigmas=frozenset())
# pandas adds this to the name of a repeated column.
REPEAT_MARK = re.compile(r"\.\d\d?$")
EXTRACT_AGAIN = "Extract the case again with the training settings."


@dataclass(frozen=True, eq=False)
class MeasurementProtocol:
    """A model's settings. Each is one of the `columns`, or else is PyRadiomics' and is named by `setting_name`."""

    values: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # each setting's, in training
    columns: tuple[str, ...] = ()  # that the user named, and that every case must have
    unchecked: frozenset[str] = frozenset()  # the settings that differed for nearly every training case
    usage: Usage | None = None  # None if what PyRadiomics writes is not read
    refuses: bool = True  # if not, a case with another protocol is read, to be measured

    @classmethod
    def of(cls, card: Mapping[str, Any]) -> Self:
        """Make the protocol from a model card's fields."""
        columns = tuple(card.get("protocol_columns", ()))
        values = dict(card.get("protocol", {}))
        usage = None
        if values.keys() - columns:
            usage = Usage.of(card["features"], card["required_features"], card.get("other_columns", ()))
        for name in values.keys() - columns:
            if usage is None:
                del values[name]
            elif name.endswith("interpolator"):  # a model file may have any of its names
                values[name] = list(map(pyradiomics.interpolator_name, values[name]))
        if usage is None and card.get("feature_set") == "own":
            usage = NOT_COMPARED  # the record keeps the settings, so that a later model can learn them
        return cls(values, columns, frozenset(card.get("unchecked_settings", ())), usage)

    @classmethod
    def to_learn(cls, columns: Sequence[str]) -> Self:
        """Make the protocol for training, which reads these columns and PyRadiomics', and knows no values yet."""
        return cls(columns=tuple(columns)).measuring()

    def measuring(self) -> Self:
        """Return the same protocol, refusing no case, and reading PyRadiomics' columns even if it remembers none."""
        return replace(self, usage=self.usage or NOT_COMPARED, refuses=False)

    def column_of(self, name: str) -> str | None:
        """Return the key in `Words` of the column with this name, if it describes the protocol."""
        if not self.columns and self.usage is None:
            return None
        column = self._column_of(name)
        if self.values and REPEAT_MARK.search(name) and not self._is_remembered(column):
            return self._column_of(REPEAT_MARK.sub("", name)) or column
        return column

    def depends_on(self, column: str) -> bool:
        """Return whether the value under this key in `Words` may be compared, or learnt from."""
        if column in self.columns:
            return True
        return pyradiomics.split_heading(column) is not None and (bool(self._extractions) or not self.refuses)

    def check(self, words: Words, count: int) -> dict[int, list[Issue]]:
        """Return the errors `different_protocol` and warnings `different_version` of those cases that have any."""
        found: dict[int, list[Issue]] = {}
        if self.values:
            for row, issue in chain(self._check_columns(words, count), self._check_extractions(words)):
                found.setdefault(row, []).append(issue)
        return found

    def unchecked_cases(self, words: Words, count: int) -> set[int]:
        """Return the cases that omit PyRadiomics' settings. They are scored, although they cannot be checked."""
        rows: set[int] = set()
        for extraction in self._extractions:
            texts = words.get(_key(extraction, SETTINGS), [None] * count)
            rows.update(row for row, text in enumerate(texts) if text is None)
        return rows

    def _column_of(self, name: str) -> str | None:
        column = self._by_key.get(name_key(name)) if self.columns else None
        if column or self.usage is None:
            return column
        found = pyradiomics.split_heading(name)
        return _key(*found) if found else None

    def _is_remembered(self, column: str | None) -> bool:
        found = pyradiomics.split_heading(column or "")
        return column in self.columns or (found is not None and found[0] in self._extractions)

    def _check_columns(self, words: Words, count: int) -> Iterator[tuple[int, Issue]]:
        for column in self.columns:
            # Where nothing is refused, an absent column is only noted.
            if column not in self.values or (column not in words and not self.refuses):
                continue
            for row, value in enumerate(words.get(column, [None] * count)):
                if value is None or value_key(value) not in self._keys[column]:
                    yield row, self._other_value(column, value)

    def _check_extractions(self, words: Words) -> Iterator[tuple[int, Issue]]:
        compared: set[int] = set()
        misplaced: set[int] = set()  # such as after flattening JSON or merging tables
        for column, texts in words.items():
            split = None if column in self.columns else pyradiomics.split_heading(column)
            if split is None:
                continue
            extraction, heading = split
            if heading in VERSIONS:
                yield from self._check_versions(extraction, heading, texts)
            elif heading == SETTINGS and extraction in self._extractions:
                for row, (settings, image_types) in enumerate(settings_texts(words, column)):
                    if settings is not None:
                        compared.add(row)
                        for issue in _compared(self, extraction, settings, image_types):
                            yield row, issue
            elif heading == SETTINGS and self._extractions:
                misplaced.update(row for row, text in enumerate(texts) if text is not None)
        for row in sorted(misplaced - compared):
            yield row, _not_compared("they are not under the name that they had in training")

    def _check_versions(self, extraction: str, heading: str, texts: Sequence[object]) -> Iterator[tuple[int, Issue]]:
        name = setting_name(extraction, VERSIONS[heading])
        if name not in self.values:
            return
        advice = "Another version may give other features, so extract the case again with the training version."
        for row, text in enumerate(texts):
            version = pyradiomics.version_of(heading, text)
            if text is not None and version not in self.values[name]:
                yield row, replace(self._differs(name, shown(version), advice), code="different_version")

    @cached_property
    def _extractions(self) -> set[str]:
        return extractions_in(self.values.keys() - self.columns)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {name_key(column): column for column in self.columns}

    @cached_property
    def _keys(self) -> dict[str, set[str]]:
        return {column: set(map(value_key, self.values.get(column, ()))) for column in self.columns}

    def _other_value(self, column: str, value: object) -> Issue:
        if value is None:
            return self._differs(column, "missing", f"Send {printable(column)} with the case.")
        return self._differs(column, shown(str(value).strip()), "Measure the case again as in training.")

    def _differences(self, extraction: str, found: dict[str, dict[str, Any]]) -> Iterator[Issue]:
        """Compare the settings that were `found` for each image type with the remembered ones."""
        # A setting that we do not know has no default, so it differs if it was set on only one side.
        unset = dict.fromkeys(self._unknown_settings(extraction))
        for kind, settings in found.items():
            for setting, value in (unset | settings).items():
                name = setting_name(extraction, setting, kind)
                if name not in self.values and name not in self.unchecked:
                    name = setting_name(extraction, setting)
                # A known setting that is not remembered had no effect in training, so another one differs too.
                is_checked = name in self.values or (setting not in pyradiomics.DEFAULTS and name not in self.unchecked)
                if is_checked and name not in self.columns and value not in self.values.get(name, [None]):
                    yield self._differs(name, shown(value), EXTRACT_AGAIN)

    def _unknown_settings(self, extraction: str) -> list[str]:
        """Return an extraction's remembered settings that PyRadiomics 3.0.1 does not have."""
        settings = set()
        for name in self.values.keys() - self.columns:
            owner, setting = split_setting(name)
            if owner == extraction:
                settings.add(setting.rpartition(".")[2])
        return sorted(settings - pyradiomics.DEFAULTS.keys() - set(VERSIONS.values()))

    def _differs(self, name: str, value: str, advice: str) -> Issue:
        trained = self.values.get(name, [None])
        values = " or ".join(map(shown, trained[:MOST_VALUES])) + (" or others" if trained[MOST_VALUES:] else "")
        name = name[: 2 * LONGEST_VALUE]
        how = "without it" if list(trained) == [None] else f"with {values}"
        message = f"{printable(name)} is {value}, but the model was trained {how}. {advice}"
        return Issue(name, "different_protocol", message)


def setting_name(extraction: str, setting: str, kind: str = "") -> str:
    """Name a setting: `binWidth`, `Wavelet.binWidth` if image types differ, or `t2: binWidth` for one of two images."""
    return (f"{extraction}: " if extraction else "") + (f"{kind}." if kind else "") + setting


def split_setting(name: str) -> tuple[str, str]:
    """Return the extraction in a `setting_name`, and the rest of the name."""
    extraction, _, setting = name.rpartition(": ")
    return extraction, setting


def extractions_in(names: Iterable[str]) -> set[str]:
    """Return the extractions whose settings are among these names. Every extraction has `normalize`."""
    return {extraction for extraction, setting in map(split_setting, names) if setting == "normalize"}


def settings_texts(words: Words, column: str) -> Iterator[tuple[str | None, str]]:
    """Yield each case's settings in this column, and those of its image types."""
    image_types = words.get(column.removesuffix(SETTINGS) + IMAGE_TYPES) or [None] * len(words[column])
    limit = pyradiomics.LONGEST_TEXT + 1  # enough to show that a text is too long
    for settings, kinds in zip(words[column], image_types, strict=True):
        yield None if settings is None else str(settings)[:limit], "{}" if kinds is None else str(kinds)[:limit]


def shown(value: object) -> str:
    if value is None:
        return "not set"
    text = printable(str(value)[: LONGEST_VALUE + 1])
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}…"


def _key(extraction: str, heading: str) -> str:
    return f"{extraction}_{heading}" if extraction else heading


def _not_compared(cause: str) -> Issue:
    fault = f"the extraction's settings cannot be compared with the model's, because {cause}"
    return Issue(SETTINGS, "different_protocol", f"{SETTINGS}: {fault}. Send them as PyRadiomics wrote them.")


@lru_cache(maxsize=64)
def _compared(protocol: MeasurementProtocol, extraction: str, settings: str, image_types: str) -> Sequence[Issue]:
    """Return how these settings differ from the protocol. Nearly all cases have one text, which is parsed once."""
    assert protocol.usage is not None
    try:
        found = pyradiomics.effective_settings(settings, image_types, protocol.usage)
    except ValueError as error:
        return [_not_compared(str(error))]
    return list(dict.fromkeys(protocol._differences(extraction, found)))[:MOST_ISSUES]
