"""Every error and warning code, and every exception."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

# Physically impossible values.
ImpossibleCode = Literal[
    "negative_value",
    "zero_size",
    "zero_value",
    "excessive_value",
    "worst_below_mean",
    "se_above_mean",
    "impossible_shape",
]
WarningCode = Literal[
    "outside_training_range", "imputed_value", "no_interval", "uninformative_model", "different_version"
]
# docs/errors.md explains each one. A released code never changes its meaning.
Code = Literal[
    # The request or the table as a whole
    "invalid_json",
    "duplicate_key",
    "too_deep",
    "body_too_large",
    "too_many_cases",
    "workbook_too_large",
    "no_cases",
    "unreadable_table",
    "ambiguous_table",
    "impossible_table",
    "invalid_parameter",
    "invalid_label",
    # The form of one case
    "wrong_type",
    "missing_field",
    "unknown_field",
    "invalid_id",
    "missing_feature",
    "unknown_feature",
    "duplicate_feature",
    "wrong_length",
    "malformed_row",
    "empty_value",
    "not_a_number",
    "not_finite",
    "ambiguous_number",
    "unknown_category",
    "different_protocol",
    ImpossibleCode,
    # The service
    "unauthorized",
    "not_found",
    "method_not_allowed",
    "request_timeout",
    "unsupported_encoding",
    "busy",
    "internal_error",
    WarningCode,
]


@dataclass(frozen=True, slots=True)
class Issue:
    """One error or warning. Its message never repeats a measurement."""

    field: str | None
    code: Code
    message: str

    @classmethod
    def from_json(cls, issue: Mapping[str, Any]) -> Self:
        return cls(issue["field"], issue["code"], issue["message"])

    def to_json(self) -> dict[str, Any]:
        return {"field": self.field, "code": self.code, "message": self.message}


class CytoriskError(Exception):
    """The base of every error that cytorisk raises on purpose."""


class InputError(CytoriskError, ValueError):
    """Input was refused. `errors` lists all that is wrong with it, and `detail` sums that up."""

    MOST_SHOWN = 100

    def __init__(self, errors: Sequence[Issue], detail: str | None = None) -> None:
        super().__init__(errors, detail)
        self.errors = tuple(errors)
        only = errors[0].message if len(errors) == 1 else None
        self.detail = detail or only or f"the input has {len(errors)} errors"

    @classmethod
    def single(cls, code: Code, message: str, field: str | None = None) -> Self:
        return cls([Issue(field, code, message)])

    def within(self, place: str) -> InputError:
        """Return the same error, saying which file it is about."""
        errors = [
            replace(issue, message=f"{place}: {issue.message}") if issue.message == self.detail else issue
            for issue in self.errors
        ]
        return InputError(errors, f"{place}: {self.detail}")

    def __str__(self) -> str:
        lines = [issue.message for issue in self.errors if issue.message != self.detail]
        if len(lines) > self.MOST_SHOWN:
            lines = [*lines[: self.MOST_SHOWN], f"and {len(lines) - self.MOST_SHOWN} more"]
        return "\n  ".join([self.detail, *lines])


class NoFeaturesError(InputError):
    """A table does not hold the features that were looked for. `train` can then offer to use its own."""


class CautionWarning(UserWarning):
    """A caution about a model that was just trained. The model's card holds it too."""


class ModelFileError(CytoriskError):
    """A model file is missing, damaged, or of a newer format."""


class ServiceError(CytoriskError):
    """The service refused a request. `problem` is its problem document (RFC 9457)."""

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(status, problem)
        self.status = status
        self.problem = problem
        self.errors = tuple(Issue.from_json(issue) for issue in problem["errors"])

    def __str__(self) -> str:
        return f"HTTP {self.status}: {InputError(self.errors, self.problem['detail'])}"


class UnreachableError(CytoriskError):
    """The service gave no answer, even after the retries."""


def quoted(text: str) -> str:
    """Return a user's text as it may stand in a message: short, on one line, with no control characters."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(names: Sequence[str], most: int = 5) -> str:
    """List users' texts in quotation marks, or only the first few if there are many."""
    return ", ".join(map(quoted, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def listed_in_full(names: Sequence[str], most: int = 3) -> str:
    """List features' names as `listed` does, but unshortened, because long ones often differ only at the end."""
    return ", ".join(map(printable, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def printable(name: str) -> str:
    """Return a feature's name in full, but with no character that could start a line or steer a terminal."""
    return name if name.isprintable() else repr(name)[1:-1]


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
