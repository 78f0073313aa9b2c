"""What a caller says about how its input is to be read."""

from collections.abc import Callable
from dataclasses import dataclass

from cytorisk.errors import InputError, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.limits import MAX_JSON_DEPTH, MAX_UNPACKED_BYTES
from cytorisk.messages import option

# A request's memory goes with its values, so a model with more features than this takes fewer cases at once.
USUAL_FEATURES = 100


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    id_column: str | None = None
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES
    max_json_depth: int = MAX_JSON_DEPTH
    max_cases: int | None = None
    # Called often during long work, which it may end by raising.
    checkpoint: Callable[[], None] = lambda: None
    sheet: str | None = None  # of a workbook; by default, the one that has the columns

    def most_cases(self, features: FeatureSet) -> int | None:
        return self.max_cases and max(self.max_cases * USUAL_FEATURES // max(len(features), USUAL_FEATURES), 1)

    def refuse_sheet(self) -> None:
        """Refuse the `sheet` option, for a file that is not a workbook."""
        if self.sheet is not None:
            fault = "the file is not an .xlsx or .xls workbook, so it has no sheets"
            message = f"{option('sheet')} {quoted(self.sheet)}: {fault}; leave out {option('sheet')}"
            raise InputError.single("invalid_parameter", message, "sheet")

    def check_count(self, cases: int, features: FeatureSet) -> None:
        most = self.most_cases(features)
        if most and cases > most:
            message = f"the request exceeds the limit of {most:,} cases; send it in parts"
            raise InputError.single("too_many_cases", message)


DEFAULT_OPTIONS = ReadOptions()
