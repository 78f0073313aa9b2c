"""Cases as the Open Inference Protocol's tensors: one of `features`, or one for each feature by name."""

import math
import struct
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytorisk.errors import InputError, Issue, listed, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.matching import match_names
from cytorisk.reading.cases import Cases, check_cases
from cytorisk.reading.json_cases import read_cases
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import plain_numbers

# A data frame's whole-number columns arrive as integers.
INTEGERS = {f"{kind}{bits}": f"<{kind[0].lower()}{bits // 8}" for kind in ("INT", "UINT") for bits in (8, 16, 32, 64)}
NUMBERS = {"FP64": "<f8", "FP32": "<f4", **INTEGERS}
FIXED_SIZE = {"BOOL": "?", **NUMBERS}
LENGTH = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Tensor:
    """An input as it was declared. No memory is set aside for its values until its shape has been checked."""

    name: str
    datatype: str
    shape: list[int]
    data: list[Any] | memoryview

    def values(self) -> NDArray[Any]:
        """Return the values in one dimension. They are Python objects unless all are plain numbers."""
        count = math.prod(self.shape)
        if isinstance(self.data, memoryview) and self.datatype in FIXED_SIZE:
            kind = np.dtype(FIXED_SIZE[self.datatype])
            size = count * kind.itemsize
            if len(self.data) != size:
                raise self.fault(f"{self.shape} of {self.datatype} is {size:,} bytes, not {len(self.data):,}")
            return np.frombuffer(self.data, kind)
        flat = self._strings(self.data, count) if isinstance(self.data, memoryview) else self._flat(self.data)
        if len(flat) != count:
            raise self.fault(f"the shape {self.shape} takes {count:,} values, not {len(flat):,}")
        numbers = None if self.name == "id" else plain_numbers(flat)  # an id must not become a float
        return np.fromiter(flat, object, count) if numbers is None else numbers

    def fault(self, reason: str) -> InputError:
        return InputError.single("wrong_length", f"input {quoted(self.name)}: {reason}")

    def _flat(self, data: list[Any]) -> list[Any]:
        if len(self.shape) != 2 or not data or not isinstance(data[0], list):
            return data
        if any(not isinstance(row, list) or len(row) != self.shape[1] for row in data):
            raise self.fault(f"the shape {self.shape} takes rows of {self.shape[1]:,} values")
        return list(chain.from_iterable(data))

    def _strings(self, rest: memoryview, count: int) -> list[Any]:
        strings: list[str] = []
        try:
            while rest and len(strings) <= count:
                (length,) = LENGTH.unpack_from(rest)
                strings.append(struct.unpack_from(f"{length}s", rest, LENGTH.size)[0].decode())
                rest = rest[LENGTH.size + length :]
        except struct.error, UnicodeError:
            raise self.fault("its bytes are not UTF-8 strings, each after its length") from None
        return strings


def read_tensors(inputs: object, binary: memoryview, features: FeatureSet, options: ReadOptions) -> Cases:
    """Read and check the cases of a request's `inputs`. `binary` is what follows the request's JSON."""
    tensors = _declared(inputs, binary)
    id_tensor = _take_ids(tensors, features)
    if len(tensors) > 1:
        tensors = [tensor for tensor in tensors if not _is_ignored(tensor, features)]
    word_tensors = [tensor for tensor in tensors if features.words_of(tensor.name)]
    number_tensors = [tensor for tensor in tensors if not features.words_of(tensor.name)]
    _check_datatypes(number_tensors, word_tensors)
    if [tensor.name for tensor in number_tensors] == ["features"]:
        X = _matrix(number_tensors[0], features)
        options.check_count(len(X), features)
    else:
        X = _named_columns(tensors, features, options)
    if not len(X):
        raise InputError.single("no_cases", "the inputs have no rows; send at least one case")
    ids = _column(id_tensor, len(X)).tolist() if id_tensor else [None] * len(X)
    if X.dtype != object and np.isfinite(X).all() and not word_tensors:
        return check_cases(ids, X.astype(float), {}, features, {})
    return _read_value_by_value(ids, X, word_tensors, features)


def _take_ids(tensors: list[Tensor], features: FeatureSet) -> Tensor | None:
    """Remove and return the input that is named like the training ids, or else `id`."""
    names = [tensor.name for tensor in tensors]
    for name in (features.id_column, "id"):
        if name and name in names and not features.feature_of(name):
            tensor = tensors.pop(names.index(name))
            if tensor.datatype not in {"BYTES", *INTEGERS}:
                raise _wrong_type(f"input {quoted(name)}: the datatype must be BYTES or an integer type")
            return tensor
    return None


def _is_ignored(tensor: Tensor, features: FeatureSet) -> bool:
    return features.ignores(tensor.name) and not (features.feature_of(tensor.name) or features.words_of(tensor.name))


def _check_datatypes(number_tensors: list[Tensor], word_tensors: list[Tensor]) -> None:
    """Words may be sent as text, as true or false, or as numbers like any feature."""
    numeric = "FP64, FP32 or an integer type"
    for tensor in number_tensors:
        if tensor.datatype not in NUMBERS:
            raise _wrong_type(f"input {quoted(tensor.name)}: the datatype must be {numeric}")
    for tensor in word_tensors:
        if tensor.datatype not in {"BYTES", *FIXED_SIZE}:
            raise _wrong_type(f"input {quoted(tensor.name)}: the datatype must be BYTES, BOOL, {numeric}")


def _named_columns(tensors: list[Tensor], features: FeatureSet, options: ReadOptions) -> NDArray[Any]:
    """Stack one input for each feature as (n, p), with NaN for a feature that has none."""
    ordered = _in_order(tensors, features)
    count = tensors[0].shape[0]
    given = {tensor.name: _column(tensor, count) for tensor in tensors}
    options.check_count(count, features)
    return np.column_stack([np.full(count, np.nan) if tensor is None else given[tensor.name] for tensor in ordered])


def _read_value_by_value(ids: list[Any], X: NDArray[Any], word_tensors: list[Tensor], features: FeatureSet) -> Cases:
    """Read the rows as JSON cases, so that each error names its feature."""
    names = [*features.names, *(tensor.name for tensor in word_tensors)]
    if len(set(names)) < len(names):
        raise InputError.single("duplicate_feature", "two inputs have the same name; keep one")
    words = [_column(tensor, len(X)) for tensor in word_tensors]
    rows = np.column_stack([X.astype(object), *words]).tolist()
    cases = []
    for case_id, row in zip(ids, rows, strict=True):
        cases.append({"id": case_id, "features": dict(zip(names, row, strict=True))})
    return read_cases(cases, features)


def _declared(inputs: object, binary: memoryview) -> list[Tensor]:
    if not isinstance(inputs, list) or not inputs:
        raise _wrong_type('the body must contain "inputs", a list of tensors')
    tensors = []
    for given in inputs:
        match given:
            case {"name": str(name), "datatype": str(datatype), "shape": list(shape)}:
                if len(shape) not in (1, 2) or not all(type(size) is int and 0 <= size < 2**31 for size in shape):
                    raise _wrong_type(f"input {quoted(name)}: the shape must be one or two sizes, none negative")
            case _:
                raise _wrong_type('each input must have a "name", a "datatype" and a "shape"')
        match given:
            case {"parameters": {"binary_data_size": int()}, "data": list()}:
                raise _wrong_type(f'input {quoted(name)}: it has both "data" and a binary_data_size; keep one')
            case {"parameters": {"binary_data_size": int(size)}}:
                tensors.append(Tensor(name, datatype, shape, binary[:size]))
                if not 0 <= size <= len(binary):
                    raise tensors[-1].fault(f"its binary_data_size is {size:,}, but {len(binary):,} bytes are left")
                binary = binary[size:]
            case {"data": list(data)}:
                tensors.append(Tensor(name, datatype, shape, data))
            case _:
                raise _wrong_type(f'input {quoted(name)}: it must have either "data" or a binary_data_size')
    if binary:
        raise InputError.single("wrong_length", f"{len(binary):,} bytes after the JSON belong to no input")
    return tensors


def _matrix(tensor: Tensor, features: FeatureSet) -> NDArray[Any]:
    if tensor.shape[-1] != len(features):
        raise tensor.fault(f"the shape is {tensor.shape}, but the model takes [-1, {len(features)}]")
    return tensor.values().reshape(-1, len(features))


def _in_order(tensors: list[Tensor], features: FeatureSet) -> list[Tensor | None]:
    names = [tensor.name for tensor in tensors]
    matching = match_names(names, features)
    # Where no input is a feature, that every feature is missing is the same mistake again.
    errors = list(matching.errors) if matching.found or not names else []
    unknown = [names[position] for position in matching.unknown]
    if unknown:
        message = f'unknown inputs {listed(unknown)}; send one named "features", or one for each feature by its name'
        errors.insert(0, Issue(None, "unknown_feature", message))
    if errors:
        raise InputError(errors)
    if not tensors:
        raise _wrong_type("the inputs contain no feature")
    return [None if position is None else tensors[position] for position in matching.positions]


def _column(tensor: Tensor, count: int) -> NDArray[Any]:
    if tensor.shape not in ([count], [count, 1]):
        raise tensor.fault(
            f"the shape is {tensor.shape}, but a column of these cases must be [{count}] or [{count}, 1]"
        )
    return tensor.values()


def _wrong_type(message: str) -> InputError:
    return InputError.single("wrong_type", message)
