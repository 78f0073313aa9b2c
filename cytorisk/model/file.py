"""The model file: one JSON document, the only thing that passes from training to serving."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Annotated, Literal, Self

import jiter
import numpy as np
from pydantic import Field, ValidationError, model_validator

from cytorisk.errors import ModelFileError
from cytorisk.features.categories import Category
from cytorisk.features.feature_set import WDBC, FeatureSet, own_features
from cytorisk.features.keys import name_key
from cytorisk.features.protocol import MeasurementProtocol
from cytorisk.model.card import Card, PerFeature, Section
from cytorisk.model.formula import LinearModel, Preprocessing
from cytorisk.outputs import MODEL, REPORT, drafted, write_atomically

FORMAT_VERSION = 5
BUNDLED_MODEL = Path(__file__).parent.with_name("model.json")


class Preparation(Section):
    """What is done to one feature's value before it is multiplied by its coefficient."""

    fill: float | None = None
    clip_low: float | None = None
    clip_high: float | None = None


class Fit(Section):
    """One fit on the raw scale, as a model file stores it: the served fit, or a bootstrap fit."""

    intercept: float
    coefficients: PerFeature
    # By feature. A bootstrap fit has it only for the features that it uses.
    preprocessing: dict[str, Preparation] | None = None

    @classmethod
    def of(cls, model: LinearModel, names: Sequence[str], *, only_used: bool = False) -> Self:
        preprocessing = None
        steps = model.preprocessing
        if steps is not None:
            stored = np.flatnonzero(model.coefficients).tolist() if only_used else range(len(names))
            preprocessing = {}
            for j in stored:
                preprocessing[names[j]] = Preparation(
                    fill=_finite(steps.fill[j]), clip_low=_finite(steps.low[j]), clip_high=_finite(steps.high[j])
                )
        return cls(intercept=model.intercept, coefficients=model.coefficients.tolist(), preprocessing=preprocessing)

    def as_model(self, names: Sequence[str]) -> LinearModel:
        if self.preprocessing is None:
            return LinearModel(self.intercept, np.array(self.coefficients))
        steps = Preprocessing.none(len(names))
        for j, name in enumerate(names):
            given = self.preprocessing.get(name)
            if given is None:
                continue
            if given.fill is not None:
                steps.fill[j] = given.fill
            if given.clip_low is not None:
                steps.low[j] = given.clip_low
            if given.clip_high is not None:
                steps.high[j] = given.clip_high
        return LinearModel(self.intercept, np.array(self.coefficients), steps)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Scaling(Section):
    """The training cases' means and standard deviations (divisor n), after any preprocessing."""

    means: PerFeature
    sds: PerFeature


class Ranges(Section):
    low: PerFeature
    high: PerFeature


class CaseDigests(Section):
    """Short hashes by which `evaluate` recognises the cases that a model was made from. They are never served."""

    by: Literal["values", "id"]
    features: list[str]  # whose values were hashed
    digests: list[str]


class ModelFile(Card, Fit):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    scaling: Scaling
    training_ranges: Ranges
    bootstrap_fits: list[Fit]
    # Those of training, and then those of each rescaling. Formats 1 to 4 have none.
    training_cases: list[CaseDigests] = Field(default_factory=list)

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        self._check_names()
        self._check_lengths()
        self._check_inputs()
        self._check_preprocessing(self)
        for fit in self.bootstrap_fits:
            self._check_preprocessing(fit)
        return self

    def _check_names(self) -> None:
        if self.feature_set == "wdbc" and tuple(self.features) != WDBC.names:
            raise ValueError("its features are not the 30 in canonical order")
        if self.feature_set != "wdbc" and self.format_version == 1:
            raise ValueError("format 1 supports only the WDBC features")
        if not self.features or len(set(map(name_key, self.features)) - {""}) < len(self.features):
            raise ValueError("its feature names are not all unique and non-empty")

    def _check_lengths(self) -> None:
        lists = [self.scaling.means, self.scaling.sds, self.training_ranges.low, self.training_ranges.high]
        lists += [fit.coefficients for fit in (self, *self.bootstrap_fits)]
        for summary in (self.data.benign, self.data.malignant):
            lists += [summary.means, summary.sds]
        if any(len(values) != len(self.features) for values in lists):
            raise ValueError(f"a list of numbers does not have one for each of its {len(self.features)} features")

    def _check_inputs(self) -> None:
        if any(not set(known.features) <= set(self.features) for known in self.training_cases):
            raise ValueError("its digests are not of its own features")
        active = set(compress(self.features, self.coefficients))
        if not active <= set(self.required_features) <= set(self.features):
            raise ValueError("its required features do not include the active ones")
        indicators = [name for category in self.as_categories() for name in category.indicators]
        if indicators and self.features[-len(indicators) :] != indicators:
            raise ValueError("its last features are not the indicators of its categories")

    def _check_preprocessing(self, fit: Fit) -> None:
        if (fit.preprocessing is None) != (self.preprocessing is None):
            raise ValueError("only some of its fits have preprocessing")
        if fit.preprocessing is not None or self.imputes:
            filled = {name for name, step in (fit.preprocessing or {}).items() if step.fill is not None}
            used = set(compress(self.features, fit.coefficients))
            agrees = used <= filled if self.imputes else not filled
            if not agrees:
                raise ValueError("its fill values do not agree with its impute setting")

    @property
    def is_uninformative(self) -> bool:
        return not (self.performance.beats_chance and any(self.coefficients))

    def as_categories(self) -> list[Category]:
        return [Category(name, tuple(levels), self.blank_levels.get(name)) for name, levels in self.categories.items()]

    def as_feature_set(self, *, any_scale: bool = False, any_protocol: bool = False) -> FeatureSet:
        """Return the feature set by which this model's cases are read and checked.

        With `any_scale`, a site's own features are not checked against the training range.
        With `any_protocol`, a case that was measured in another way is read, and not refused.
        """
        protocol = MeasurementProtocol.of(dict(self))
        ranges = Ranges(low=[], high=[]) if any_scale else self.training_ranges
        features = WDBC
        if self.feature_set == "own":
            features = own_features(
                self.features,
                ranges.low,
                ranges.high,
                self.required_features,
                imputes=self.imputes,
                categories=self.as_categories(),
            )
        return replace(
            features,
            id_column=self.id_column,
            patient_column=self.patient_column,
            label_column=self.label_column,
            label_codes=self.label_codes,
            other_columns=frozenset(self.other_columns),
            missing_markers=tuple(self.missing_markers),
            protocol=protocol.measuring() if any_protocol else protocol,
        )

    def computed_id(self) -> str:
        """Hash all that determines an answer. Format 1 has one set of features, so only its numbers count."""
        numbers = [self.threshold, *self.scaling.means, *self.scaling.sds]
        numbers += [*self.training_ranges.low, *self.training_ranges.high]
        for fit in (self, *self.bootstrap_fits):
            numbers += [fit.intercept, *fit.coefficients]
        # Adding 0 turns -0.0, which some JSON tools rewrite, into 0.0.
        content = bytearray((np.array(numbers) + 0.0).astype("<f8").tobytes())
        if self.format_version > 1:
            content += json.dumps([self.feature_set, *self.features]).encode()
        # What later formats add counts only where it is used, so a model that uses none of it keeps its id.
        if self.required_features != self.features:
            content += json.dumps(self.required_features).encode()
        if self.preprocessing is not None:
            for fit in (self, *self.bootstrap_fits):
                for name, step in sorted((fit.preprocessing or {}).items()):
                    values = [None if value is None else value + 0.0 for _, value in step]
                    content += json.dumps([name, *values]).encode()
        for name in (
            "missing_markers",
            "categories",
            "protocol",
            "protocol_columns",
            "unchecked_settings",
            "blank_levels",
        ):
            value = getattr(self, name)
            if value:
                content += json.dumps({name: value}, sort_keys=True).encode()
        return hashlib.sha256(content).hexdigest()[:12]

    def with_id(self) -> Self:
        return self.model_copy(update={"model_id": self.computed_id()})


def write_model_file(model: ModelFile, path: Path) -> None:
    write_atomically(path, model_file_bytes(model))


def write_model(out: Path, model: ModelFile, report: str) -> None:
    """Write a model and its report into a folder, or neither. The model appears last, as a service may watch for it."""
    with drafted(out / MODEL) as draft:
        draft.write_bytes(model_file_bytes(model))
        write_atomically(out / REPORT, report.encode())


def model_file_bytes(model: ModelFile) -> bytes:
    """Write each top-level field on its own line, so that two models can be compared with diff."""
    fields = {"format_version": model.format_version} | model.model_dump(
        exclude_unset=model.format_version < FORMAT_VERSION
    )
    lines = [jiter.to_json(name) + b": " + jiter.to_json(value) for name, value in fields.items()]
    return b"{\n" + b",\n".join(lines) + b"\n}\n"


def read_model_file(path: Path) -> ModelFile:
    def refusal(reason: str) -> ModelFileError:
        return ModelFileError(f"cannot use the model file {path}: {reason}")

    def damaged(fault: str) -> ModelFileError:
        return refusal(f"it is damaged ({fault}); restore it or train again")

    try:
        document = jiter.from_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"), catch_duplicate_keys=True)
    except IsADirectoryError:
        raise refusal("it is a folder; give the path of the model.json in it") from None
    except OSError as error:
        raise refusal(error.strerror or "it cannot be read") from None
    except ValueError as error:
        raise damaged(f"not JSON: {error}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int:
        raise refusal("it has no format_version, so it is damaged or not a cytorisk model")
    if version > FORMAT_VERSION:
        raise refusal(f"its format {version} is newer than this release's {FORMAT_VERSION}; upgrade cytorisk")
    try:
        model = ModelFile.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        reason = first["msg"].removeprefix("Value error, ")
        raise damaged(f"{place}: {reason}" if place else reason) from None
    if model.model_id != model.computed_id():
        raise damaged("its names and numbers do not match its model_id")
    return model
