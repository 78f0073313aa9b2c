"""What `evaluate` finds: each reason why a check does not pass, with what to do about it.

A fault flags the check, and `faults.py` finds those. A doubt leaves it inconclusive, and `doubts.py` finds those.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Verdict = Literal["PASSED", "FLAGGED", "INCONCLUSIVE"]
# Each list has the most important first. A cause stands before its effects, because its next step is the one shown.
Fault = Literal[
    "uninformative",
    "protocol",
    "version",
    "one_site",
    "scale",
    "case_mix",
    "shift",
    "lower_auc",
    "lower_sensitivity",
    "lower_specificity",
    "every_site",
]
Doubt = Literal[
    "training_cases", "verification_bias", "refusals", "missing_values", "too_few_cases", "possible_loss", "low_power"
]
Cause = Literal[Fault, Doubt]


@dataclass(frozen=True)
class Finding:
    cause: Cause
    reason: str
    next_step: str

    @property
    def verdict(self) -> Verdict:
        return "FLAGGED" if self.cause in get_args(Fault) else "INCONCLUSIVE"


def by_importance(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: get_args(Cause).index(finding.cause))
