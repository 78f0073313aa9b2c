"""The names that callers are recorded under."""

import pytest

from cytorisk.errors import CytoriskError
from service.state.settings import Settings


def keys(tmp_path, text, **settings):
    (tmp_path / "keys").write_text(text, "utf-8")
    return Settings(api_keys_file=tmp_path / "keys", **settings).keys()


def test_a_line_is_a_key_with_or_without_a_name(tmp_path):
    found = keys(tmp_path, "lab old\r\n\n lab\tnew \nbare\none, two\nKöln.2 shared", api_keys="shared")
    assert found == {"old": "lab", "new": "lab", "bare": None, "one": None, "two": None, "shared": "Köln.2"}


@pytest.mark.parametrize(
    "text",
    [
        "\n",
        "east lab secret",
        "# secret",
        "Lab, east secret",
        "lab secret,other",
        "lab secrét",
        "east secret\nwest secret",
        "secret0123456789abcdef0123456789 lab",
    ],
)
def test_a_bad_file_is_refused_without_quoting_it(tmp_path, text):
    with pytest.raises(CytoriskError, match=r"keys (holds|gives)") as refusal:
        keys(tmp_path, text)
    assert "secr" not in str(refusal.value).removeprefix(str(tmp_path))


def test_the_variable_takes_no_names():
    with pytest.raises(CytoriskError, match="a key with a space"):
        Settings(api_keys="lab secret").keys()
