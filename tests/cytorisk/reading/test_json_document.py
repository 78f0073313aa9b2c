"""A duplicate key is refused wherever it is, also in a long body, where it is found by counting."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cytorisk.errors import InputError
from cytorisk.features.feature_set import WDBC
from cytorisk.reading.json_document import SHORT_BODY, parse_json
from cytorisk.reading.options import DEFAULT_OPTIONS

# The last key is another spelling of the first.
KEYS = st.sampled_from(['"a"', '"cases"', '"features"', '"id"', '"\\":"', '"\\u0061"'])
COLONS = st.sampled_from([":", " :", "\n:", "\t: ", "\r:"])
LEAVES = st.sampled_from(["1", "null", '"12:30"', '":"', '"a\\": 1"'])


def containers(values):
    pairs = st.lists(st.tuples(KEYS, COLONS, values).map("".join), max_size=4)
    objects = pairs.map(lambda items: "{" + ",".join(items) + "}")
    return objects | st.lists(values, max_size=2).map(lambda items: "[" + ",".join(items) + "]")


def has_duplicates(text):
    found = []
    json.loads(text, object_pairs_hook=lambda pairs: found.append(len(dict(pairs)) < len(pairs)))
    return any(found)


@given(st.recursive(LEAVES, containers, max_leaves=8))
def test_a_long_body_is_read_as_the_standard_library_reads_it_unless_a_key_is_repeated(text):
    body = (text + " " * SHORT_BODY).encode()
    if has_duplicates(text):
        with pytest.raises(InputError, match="duplicate key"):
            parse_json(body, WDBC, DEFAULT_OPTIONS)
    else:
        assert parse_json(body, WDBC, DEFAULT_OPTIONS) == json.loads(text)


@pytest.mark.parametrize("wrap", ["%s", '{"features": %s}', '[{"features": %s}]', '{"cases": [%s, {"a": 1}]}'])
@pytest.mark.parametrize("colon", [":", " :", "\n:"])
def test_one_repeat_among_a_thousand_keys_is_refused(wrap, colon):
    pairs = ", ".join(f'"feature {k}": {k}' for k in range(1000))
    with pytest.raises(InputError, match="duplicate key"):
        parse_json((wrap % f'{{{pairs}, "feature 7"{colon} 0}}').encode(), WDBC, DEFAULT_OPTIONS)
