"""The model file: one JSON document, the only thing that passes from training to serving."""

import hashlib
from pathlib import Path
from typing import Annotated, Self

import jiter
import numpy as np
from pydantic import Field, ValidationError, model_validator

from cytorisk.atomic_write import write_atomically
from cytorisk.errors import ModelFileError
from cytorisk.features.wdbc import FEATURES
from cytorisk.model.card import Card, PerFeature, Record

FORMAT_VERSION = 1
BUNDLED_MODEL = Path(__file__).parent.with_name("model.json")


class Scaling(Record):
    """The training cases' means and standard deviations (divisor n)."""

    means: PerFeature
    sds: PerFeature


class Ranges(Record):
    low: PerFeature
    high: PerFeature


class Fit(Record):
    """On the raw scale."""

    intercept: float
    coefficients: PerFeature


class ModelFile(Card, Fit):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    features: list[str] = Field(default_factory=lambda: list(FEATURES))
    scaling: Scaling
    training_ranges: Ranges
    bootstrap_fits: list[Fit]

    @model_validator(mode="after")
    def _features_are_canonical(self) -> Self:
        if tuple(self.features) != FEATURES:
            raise ValueError("its features are not the 30 in canonical order")
        return self

    def computed_id(self) -> str:
        """A hash of every number that determines an answer."""
        numbers = [self.threshold, *self.scaling.means, *self.scaling.sds]
        numbers += [*self.training_ranges.low, *self.training_ranges.high]
        for fit in (self, *self.bootstrap_fits):
            numbers += [fit.intercept, *fit.coefficients]
        # Adding 0 turns -0.0, which some JSON tools rewrite, into 0.0.
        return hashlib.sha256((np.array(numbers) + 0.0).astype("<f8").tobytes()).hexdigest()[:12]


def write_model_file(model: ModelFile, path: Path) -> None:
    """One top-level field a line, so that two models can be compared with diff."""
    fields = {"format_version": model.format_version} | model.model_dump()
    lines = [jiter.to_json(name) + b": " + jiter.to_json(value) for name, value in fields.items()]
    write_atomically(path, b"{\n" + b",\n".join(lines) + b"\n}\n")


def read_model_file(path: Path) -> ModelFile:
    def refusal(reason: str) -> ModelFileError:
        return ModelFileError(f"cannot use the model file {path}: {reason}")

    damaged = "it is damaged ({}); restore it or train again".format
    try:
        document = jiter.from_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"), catch_duplicate_keys=True)
    except IsADirectoryError:
        raise refusal("it is a folder; name the model.json in it") from None
    except OSError as error:
        raise refusal(error.strerror or "it cannot be read") from None
    except ValueError as error:
        raise refusal(damaged(f"not JSON: {error}")) from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int:
        raise refusal("it has no format_version, so it is damaged or not a cytorisk model")
    if version > FORMAT_VERSION:
        raise refusal(f"its format {version} is newer than this release's {FORMAT_VERSION}; upgrade cytorisk")
    try:
        model = ModelFile.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise refusal(damaged(f"{'.'.join(map(str, first['loc']))}: {first['msg']}")) from None
    if model.model_id != model.computed_id():
        raise refusal(damaged("its numbers do not match its model_id"))
    return model
