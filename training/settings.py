"""Everything, besides the data, that determines a trained model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any, Literal, get_args

from cytorisk.errors import InputError, listed
from cytorisk.messages import option

Criterion = Literal["deviance", "auc", "minimax-auc"]
Check = Callable[[str, object], object]


def declared(
    default: object, help: str, *, kind: object = None, check: Check | None = None, metavar: str | None = None
) -> Any:
    """Declare an option as a dataclass field. The command's flag and `train`'s documentation are made from it.

    `kind` is its type, or a tuple of its choices. `check` takes its name and a value, and returns the plain value.
    """
    return field(default=default, metadata={"help": help, "kind": kind, "check": check, "metavar": metavar})


def invalid_setting(name: str, value: object, fault: str) -> InputError:
    return InputError.single("invalid_parameter", f"{option(name, value)}: {fault}", name)


def whole_number(name: str, value: object, least: float = -math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise invalid_setting(name, value, "must be a whole number")
    if int(value) < least:
        raise invalid_setting(name, value, f"is not in the range x >= {least}")
    return int(value)


def share(name: str, value: object, *, from_zero: bool = False, below: float = 1, to_one: bool = False) -> float:
    """Check that the value is a fraction, by default strictly between 0 and 1, and return it."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise invalid_setting(name, value, "must be a number")
    number = float(value)
    if not (0 < number < below or (from_zero and number == 0) or (to_one and number == 1)):
        bounds = f"0 {'<=' if from_zero else '<'} x {'<=' if to_one else '<'} {below:g}"
        raise invalid_setting(name, value, f"is not in the range {bounds}")
    return number


def _true_or_false(name: str, value: object) -> bool:
    if value not in (True, False):
        raise invalid_setting(name, value, "must be True or False")
    return bool(value)


def _one_of(choices: tuple[str, ...], name: str, value: object) -> object:
    if value not in choices:
        raise invalid_setting(name, value, f"must be one of {listed(choices)}")
    return value


def _choice(default: str, help: str, choices: tuple[str, ...]) -> Any:
    return declared(default, help, kind=choices, check=partial(_one_of, choices))


def _switch(help: str) -> Any:
    return declared(False, help, check=_true_or_false)


def _count(default: int, help: str, *, least: int) -> Any:
    return declared(default, help, kind=int, check=partial(whole_number, least=least))


def _fraction(default: float | None, help: str, **bounds: Any) -> Any:
    return declared(default, help, kind=float, check=partial(share, **bounds))


@dataclass(frozen=True)
class Settings:
    """The training options. A value that is not valid raises `InputError`, with the setting as its `field`."""

    folds: int = _count(5, "The number of cross-validation folds.", least=2)
    repeats: int = _count(5, "The number of times that cross-validation is repeated.", least=1)
    criterion: Criterion = _choice(
        "deviance",
        "The metric used to choose lambda: deviance, auc or minimax-auc. Liu (2023) and Pitts (2022) use auc.",
        get_args(Criterion),
    )
    one_se: bool = _switch("Choose the largest lambda within one standard error of the best.")
    alpha: float = _fraction(
        1.0, "The elastic-net mixing parameter: 1 is the LASSO and 0 is ridge.", from_zero=True, to_one=True
    )
    prune: float | None = _fraction(
        None, "Keep only one feature from each group whose correlation is above this value."
    )
    refine: bool = _switch("Refine the lambda grid until models near the best differ by at most one feature.")
    refit: bool = _switch("Refit the selected features without a penalty. This often makes calibration worse.")
    test_fraction: float | None = _fraction(
        None, "Validate on a hold-out set of this fraction, instead of by nested cross-validation."
    )
    sensitivity: float = _fraction(0.95, "The target sensitivity, which determines the threshold.")
    threshold: float | None = _fraction(None, "A fixed threshold, which overrides the target sensitivity.")
    bootstrap: int = _count(200, "The number of bootstrap fits for stability intervals. 0 disables them.", least=0)
    seed: int = _count(0, "The random seed for the folds and the bootstrap.", least=0)
    non_negative: bool = _switch(
        "Constrain every coefficient to be 0 or more, so that a larger value never lowers the risk."
    )
    impute: bool = _switch(
        "Fill missing values with training medians, in training and in prediction. It applies only to features that "
        "you choose."
    )
    winsorize: float | None = _fraction(
        None,
        "Clip each feature to its training quantiles at this fraction and 1 minus this fraction. 0.05 is a good choice "
        "for heavy-tailed features.",
        from_zero=True,
        below=0.5,
    )
    confidence: float = _fraction(0.95, "The confidence level for reaching the target sensitivity.")

    def __post_init__(self) -> None:
        # Plain Python values are kept, so that the card does not depend on how they were given.
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                object.__setattr__(self, setting.name, setting.metadata["check"](setting.name, value))
