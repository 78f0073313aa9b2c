"""Learning the levels of the categorical columns, and reporting the levels that a model does not know."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.categories import MOST_LEVELS, UNKNOWN, Category
from cytorisk.features.feature_set import FeatureSet, own_features
from cytorisk.option_names import option
from cytorisk.reading.cases import Cases
from cytorisk.reading.values import RECALCULATE, UNCALCULATED
from cytorisk.remarks import Remark, note
from training.data.patterns import check_names


def with_levels(cases: Cases, valid: Sequence[bool], chosen: FeatureSet) -> tuple[Cases, FeatureSet]:
    """Add the indicators of the `chosen` categories, whose levels are those of the `valid` cases."""
    categories = [_category(one.name, list(compress(cases.words[one.name], valid))) for one in chosen.categories]
    names = [*chosen.names, *(name for category in categories for name in category.indicators)]
    check_names([*names, *(category.name for category in categories)])
    blocks = [category.expand(category.codes(cases.words[category.name])) for category in categories]
    features = replace(
        own_features(names, categories=categories), missing_markers=chosen.missing_markers, protocol=chosen.protocol
    )
    return replace(cases, X=np.hstack([cases.X, *blocks]) if blocks else cases.X), features


def notes_on_unknown_levels(cases: Cases, features: FeatureSet) -> list[Remark]:
    notes = []
    for category in features.categories:
        words = cases.words.get(category.name, ())
        if counts := Counter(str(word).strip() for word in compress(words, category.codes(words) == UNKNOWN)):
            fate = "are refused" if category.name in features.required_inputs else "are scored without it"
            levels = ", ".join(f"{level[:100]!r} ({count:,})" for level, count in counts.most_common(MOST_LEVELS))
            text = (
                f"in {counted(counts.total(), 'case')}, {quoted(category.name)} has a level that the model does not "
                f"know. Such cases {fate}. The unknown levels are {levels}"
            )
            notes.append(note("unknown_levels", text))
    return notes


def _category(name: str, words: list[object]) -> Category:
    category = Category.of(name, words)
    if len(category.levels) > MOST_LEVELS:
        fault = (
            f"it has {len(category.levels):,} different values, such as {listed(category.levels[:3])}, so it is "
            f"probably an id, free text or a measurement; a category can have at most {MOST_LEVELS} levels"
        )
    elif UNCALCULATED in category.levels:
        fault = f"it has formulas that were never calculated; {RECALCULATE}"
    elif words and not category.levels:
        fault = "no valid row has a value for it"
    else:
        return category
    raise InputError.single("invalid_parameter", f"{option('categories', name)}: {fault}", "categories")
