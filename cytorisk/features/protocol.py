"""How a model's training cases were measured, and the check that a new case was measured in the same way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self

from cytorisk.errors import Issue, printable
from cytorisk.features import pyradiomics
from cytorisk.features.keys import name_key, value_key
from cytorisk.features.pyradiomics import IMAGE_TYPES, SETTINGS, VERSIONS, Usage

# For some columns that hold words, each case's value; None where it has none.
Words = Mapping[str, Sequence[object]]
MOST_ISSUES, MOST_VALUES, LONGEST_VALUE = 5, 10, 80
EXTRACT_AGAIN = "Extract the case again with the training settings."


@dataclass(frozen=True, eq=False)
class MeasurementProtocol:
    """A setting is one of the `columns`, or else PyRadiomics'. See `setting_name` for how those are named."""

    values: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # each setting's, in training
    columns: tuple[str, ...] = ()  # that the user named, and that every case must have
    unchecked: frozenset[str] = frozenset()  # the settings that differed for nearly every training case
    usage: Usage | None = None  # None if what PyRadiomics writes is not read
    refuses: bool = True  # if not, a case with another protocol is read, to be measured

    @classmethod
    def of(cls, card: Mapping[str, Any]) -> Self:
        """From a model card's fields."""
        values, columns = card.get("protocol", {}), tuple(card.get("protocol_columns", ()))
        usage = Usage.of(card["features"], card["required_features"]) if values.keys() - columns else None
        return cls(values, columns, frozenset(card.get("unchecked_settings", ())), usage)

    @classmethod
    def to_learn(cls, columns: Sequence[str]) -> Self:
        """For training, which reads these columns and PyRadiomics', and knows no values yet."""
        return cls(columns=tuple(columns)).measuring()

    def measuring(self) -> Self:
        """The same protocol, refusing no case, and reading PyRadiomics' columns even if it remembers none."""
        return replace(self, usage=self.usage or Usage((), frozenset()), refuses=False)

    def column_of(self, name: str) -> str | None:
        """The key in `Words` of the column with this name, if it describes the protocol."""
        if self.columns and (column := self._by_key.get(name_key(name))):
            return column
        found = self.usage and pyradiomics.split_heading(name)
        return "_".join(filter(None, found)) if found else None

    def check(self, words: Words, count: int) -> dict[int, list[Issue]]:
        """For each of `count` cases that differs, the errors `different_protocol` and warnings `different_version`."""
        found: dict[int, list[Issue]] = {}
        for column in filter(self.values.__contains__, self.columns):
            # Where nothing is refused, an absent column is only noted.
            for row, value in enumerate(words.get(column, [None] * count * self.refuses)):
                if value is None or value_key(value) not in self._keys[column]:
                    found.setdefault(row, []).append(self._other_value(column, value))
        for column, texts in words.items():
            if column in self.columns or not (split := pyradiomics.split_heading(column)):
                continue
            extraction, heading = split
            if heading in VERSIONS:
                issues = [self._other_version(extraction, heading, text) for text in texts]
            elif heading == SETTINGS and extraction in self._extractions:
                issues = [self._other_settings(extraction, *pair) for pair in settings_texts(words, column)]
            else:
                continue
            for row, some in enumerate(issues):
                if some:
                    found.setdefault(row, []).extend(some)
        for row, issue in self._misplaced_settings(words).items():
            found.setdefault(row, []).append(issue)
        return found

    def _misplaced_settings(self, words: Words) -> dict[int, Issue]:
        """The cases that give settings only under other headings, as after flattening JSON or merging tables."""
        known: set[int] = set()
        others: dict[int, Issue] = {}
        for column, texts in words.items() if self._extractions else ():
            extraction, heading = pyradiomics.split_heading(column) or ("", "")
            rows = (row for row, text in enumerate(texts) if text is not None)
            if heading == SETTINGS and extraction in self._extractions:
                known.update(rows)
            elif heading == SETTINGS:
                others |= dict.fromkeys(rows, _not_compared("they are not under the name that they had in training"))
        return {row: issue for row, issue in others.items() if row not in known}

    @cached_property
    def _extractions(self) -> set[str]:
        """Those whose settings are remembered. `normalize` is among them whatever the others are."""
        names = self.values.keys() - self.columns
        return {name.rpartition(": ")[0] for name in names if name.rpartition(": ")[2] == "normalize"}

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

    def _other_version(self, extraction: str, heading: str, text: object) -> Sequence[Issue]:
        name = setting_name(extraction, VERSIONS[heading])
        if text is None or (version := pyradiomics.version_of(heading, text)) in self.values.get(name, [version]):
            return ()
        advice = "Another version may give other features, so extract the case again with the training version."
        message = self._differs(name, shown(version), advice).message
        return [Issue(name, "different_version", message)]

    def _other_settings(self, extraction: str, settings: str | None, image_types: str) -> Sequence[Issue]:
        return () if settings is None else _compared(self, extraction, settings, image_types)

    def _differences(self, extraction: str, found: dict[str, dict[str, Any]]) -> Iterator[Issue]:
        # A setting that we do not know has no default, so it differs if it was set on only one side.
        prefix = setting_name(extraction, "")
        ours = (name for name in self.values if name not in self.columns and name.startswith(prefix))
        names = {name.removeprefix(prefix).rpartition(".")[2] for name in ours if ": " not in name[len(prefix) :]}
        unknown = dict.fromkeys(sorted(names - pyradiomics.DEFAULTS.keys() - set(VERSIONS.values())))
        for kind, settings in found.items():
            for setting, value in (unknown | settings).items():
                name = setting_name(extraction, setting, kind)
                name = name if name in self.values or name in self.unchecked else setting_name(extraction, setting)
                # A known setting that is not remembered had no effect in training, so another one differs too.
                is_checked = name in self.values or (setting not in pyradiomics.DEFAULTS and name not in self.unchecked)
                if is_checked and name not in self.columns and value not in self.values.get(name, [None]):
                    yield self._differs(name, shown(value), EXTRACT_AGAIN)

    def _differs(self, name: str, value: str, advice: str) -> Issue:
        trained = self.values.get(name, [None])
        values = " or ".join(map(shown, trained[:MOST_VALUES])) + (" or others" if trained[MOST_VALUES:] else "")
        name = name[: 2 * LONGEST_VALUE]
        how = "without it" if list(trained) == [None] else f"with {values}"
        message = f"{printable(name)} is {value}, but the model was trained {how}. {advice}"
        return Issue(name, "different_protocol", message)


def setting_name(extraction: str, setting: str, kind: str = "") -> str:
    """Such as `binWidth`; `Wavelet.binWidth` if image types differ; or `t2: binWidth` for one of several images."""
    return (f"{extraction}: " if extraction else "") + (f"{kind}." if kind else "") + setting


def settings_texts(words: Words, column: str) -> Iterator[tuple[str | None, str]]:
    """Each case's settings in this column, and those of its image types. Both are cut just beyond the longest read."""
    image_types = words.get(column.removesuffix(SETTINGS) + IMAGE_TYPES) or [None] * len(words[column])
    for pair in zip(words[column], image_types, strict=True):
        settings, kinds = (None if one is None else str(one)[: pyradiomics.LONGEST_TEXT + 1] for one in pair)
        yield settings, kinds or "{}"


def shown(value: object) -> str:
    text = printable(str(value)[: LONGEST_VALUE + 1])
    return "not set" if value is None else text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}…"


def _not_compared(cause: str) -> Issue:
    fault = f"the extraction's settings cannot be compared with the model's, because {cause}"
    return Issue(SETTINGS, "different_protocol", f"{SETTINGS}: {fault}. Send them as PyRadiomics wrote them.")


@lru_cache(maxsize=64)
def _compared(protocol: MeasurementProtocol, extraction: str, settings: str, image_types: str) -> Sequence[Issue]:
    """Nearly all cases have the same text, which is therefore parsed once."""
    assert protocol.usage is not None
    try:
        found = pyradiomics.effective_settings(settings, image_types, protocol.usage)
    except ValueError as error:
        return [_not_compared(str(error))]
    return list(dict.fromkeys(protocol._differences(extraction, found)))[:MOST_ISSUES]
