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
LENGTH = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Tensor:
    """As it was declared. Nothing is set aside for its values until its shape has been checked against them."""

    name: str
    datatype: str
    shape: list[int]
    data: list[Any] | memoryview

    def values(self) -> NDArray[Any]:
        """Flat. They are Python objects unless all are plain numbers."""
        count = math.prod(self.shape)
        if isinstance(self.data, memoryview) and self.datatype in NUMBERS:
            kind = np.dtype(NUMBERS[self.datatype])
            if len(self.data) != (size := count * kind.itemsize):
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
        except (struct.error, UnicodeError):
            raise self.fault("its bytes are not UTF-8 strings, each after its length") from None
        return strings


def read_tensors(inputs: object, binary: memoryview, features: FeatureSet, options: ReadOptions) -> Cases:
    """`binary` is what follows the request's JSON. An input named `id`, or like the training ids, gives the ids."""
    tensors = _declared(inputs, binary)
    names = [tensor.name for tensor in tensors]
    keys = [name for name in (features.id_column, "id") if name and name in names and not features.feature_of(name)]
    id_tensor = tensors.pop(names.index(keys[0])) if keys else None
    if len(tensors) > 1:
        tensors = [one for one in tensors if not features.ignores(one.name) or _is_read(one, features)]
    if id_tensor and id_tensor.datatype not in {"BYTES", *INTEGERS}:
        raise _wrong_type(f"input {quoted(id_tensor.name)}: the datatype must be BYTES or an integer type")
    word_tensors = [tensor for tensor in tensors if features.words_of(tensor.name)]
    numeric = [tensor for tensor in tensors if not features.words_of(tensor.name)]
    if wrong := [
        one for one in numeric + [one for one in word_tensors if one.datatype != "BYTES"] if one.datatype not in NUMBERS
    ]:
        raise _wrong_type(f"input {quoted(wrong[0].name)}: the datatype must be FP64, FP32 or an integer type")
    if [tensor.name for tensor in numeric] == ["features"]:
        blocks = [_matrix(numeric[0], features)]
    else:
        columns, count = _in_order(tensors, features), tensors[0].shape[0]
        given = {tensor.name: _column(tensor, count) for tensor in tensors}
        options.check_count(count, features)
        blocks = [np.full(count, np.nan) if tensor is None else given[tensor.name] for tensor in columns]
    options.check_count(count := len(blocks[0]), features)
    if not count:
        raise InputError.single("no_cases", "the inputs have no rows; send at least one case")
    ids = _column(id_tensor, count).tolist() if id_tensor else [None] * count
    X = np.column_stack(blocks)
    if X.dtype != object and np.isfinite(X).all() and not word_tensors:
        return check_cases(ids, X.astype(float), {}, features, {})
    # Value by value, so that each error names its feature.
    names = [*features.names, *(tensor.name for tensor in word_tensors)]
    if len(set(names)) < len(names):
        raise InputError.single("duplicate_feature", "two inputs have the same name; keep one")
    rows = np.column_stack([X.astype(object), *(_column(tensor, count) for tensor in word_tensors)]).tolist()
    values = (dict(zip(names, row, strict=True)) for row in rows)
    return read_cases([{"id": key, "features": named} for key, named in zip(ids, values, strict=True)], features)


def _is_read(tensor: Tensor, features: FeatureSet) -> bool:
    return bool(features.feature_of(tensor.name) or features.words_of(tensor.name))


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
    if unknown := [names[position] for position in matching.unknown]:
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
