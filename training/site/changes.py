"""Changing a part of a model file, with the checks that reading the file would make."""

from typing import TypeVar

from cytorisk.model.card import Record

AnyRecord = TypeVar("AnyRecord", bound=Record)


def changed(record: AnyRecord, **changes: object) -> AnyRecord:
    """Return a validated copy with these fields replaced. Pydantic's `model_copy` checks neither names nor values."""
    if unknown := changes.keys() - type(record).model_fields.keys():
        raise TypeError(f"{type(record).__name__} has no field {', '.join(sorted(unknown))}")
    return record.model_validate(dict(record) | changes)
