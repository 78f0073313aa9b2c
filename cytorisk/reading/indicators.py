"""Filling a category's indicators from its words, and checking those that were sent directly."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cytorisk.arrays import Floats
from cytorisk.errors import Code, Issue, printable, quoted
from cytorisk.features.categories import UNKNOWN, Category
from cytorisk.features.feature_set import FeatureSet


def read_indicators(
    category: Category, sent: Floats, words: Sequence[object], features: FeatureSet, errors: dict[int, list[Issue]]
) -> Floats:
    """Return the indicators (n, k), from those `sent` and from each case's word, and add to `errors`.

    NaN and None mark what a case lacks. An unknown level of an optional category counts as missing.
    """
    name, codes = category.name, category.codes(words)
    from_words = category.expand(codes)
    is_sent = ~np.isnan(sent)
    ones = (sent == 1).sum(axis=1)
    indicators = np.where(codes[:, None] >= 0, from_words, np.where(ones[:, None] == 1, np.nan_to_num(sent), sent))
    # All zeros are what a misspelt level becomes when a caller does the encoding.
    is_none = (category.shares(indicators) == 0).all(axis=1)
    indicators[is_none | (codes == UNKNOWN)] = np.nan
    settled = {None, "features", name, *category.indicators}

    def refuse(rows: ArrayLike, code: Code, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            if settled.isdisjoint(issue.field for issue in errors.get(row, ())):
                value = f"{quoted(str(words[row]))} " if code == "unknown_category" and codes[row] == UNKNOWN else ""
                errors.setdefault(row, []).append(Issue(name, code, f"{printable(name)}: {value}{reason}"))

    if name in features.required_inputs:
        known = f"the levels are {', '.join(map(repr, category.levels))}"
        refuse(codes == UNKNOWN, "unknown_category", f"is not a level that the model knows; {known}")
        refuse(is_none, "unknown_category", f"every indicator is 0, which is no level; {known}")
    if is_sent.any():
        advice = f"send the level as {quoted(name)} instead"
        is_no_flag = np.any(is_sent & (sent != 0) & (sent != 1), axis=1)
        refuse(is_no_flag, "not_a_number", f"an indicator must be 0 or 1; {advice}")
        refuse(ones > 1, "duplicate_feature", f"more than one of its indicators is 1; {advice}")
        differs = (codes >= 0) & np.any(is_sent & (sent != from_words), axis=1)
        refuse(differs, "duplicate_feature", "its indicators do not agree with its level; send only one of the two")
    if not features.may_lack(name):
        needed = [indicator in features.required for indicator in category.indicators]
        refuse(np.isnan(indicators[:, needed]).any(axis=1), "empty_value", f"the value is missing; {features.needed}")
    return indicators
