"""What counts as a key, and the names that callers are recorded under."""

import pytest

from cytorisk.errors import CytoriskError
from service.state.keys import read_keys
from service.state.settings import ServiceSettings
from tests.servers import Server

KEY, OTHER = "0123456789abcdef" * 2, "fedcba9876543210" * 2


def keys(tmp_path, text, **settings):
    (tmp_path / "keys").write_text(text, "utf-8")
    return read_keys(ServiceSettings(api_keys_file=tmp_path / "keys", **settings)).keys


def test_a_line_is_a_key_with_or_without_a_name(tmp_path):
    found = keys(tmp_path, "lab old\r\n\n lab\tnew \nbare\none, two\nKöln.2 shared", api_keys="shared")
    assert found == {"old": "lab", "new": "lab", "bare": None, "one": None, "two": None, "shared": "Köln.2"}


@pytest.mark.parametrize(
    "text",
    [
        "\n",
        "east lab secret",
        "# secret",
        "#secret",
        "secretary ",
        "Lab, east secret",
        "lab secret,other",
        "lab secrét",
        "east secret\nwest secret",
        "secret0123456789abcdef0123456789 lab",
    ],
)
def test_a_bad_file_is_refused_without_quoting_it(tmp_path, text):
    with pytest.raises(CytoriskError, match=r"keys (contains|assigns)") as refusal:
        keys(tmp_path, text)
    assert "secr" not in str(refusal.value).removeprefix(str(tmp_path))


def test_the_variable_takes_no_names():
    with pytest.raises(CytoriskError, match="a key with a space"):
        read_keys(ServiceSettings(api_keys="lab secret"))


@pytest.mark.parametrize("comment", ["#production", "# für Köln, east", f"  #lab {OTHER}", f"#{OTHER}"])
def test_a_comment_is_no_key(tmp_path, comment):
    assert keys(tmp_path, f"{comment}\n{KEY}") == {KEY: None}


@pytest.mark.parametrize(
    "text",
    [
        f"ward-7 \nlab {KEY}",
        f"lab {KEY}\r\nKöln\t\r\n",
        f"ward-7 \n{KEY}",
        f"pathology-laboratory {KEY}\npathology-laboratory",
    ],
)
def test_a_name_whose_key_was_deleted_is_no_key(tmp_path, text):
    assert list(keys(tmp_path, text)) == [KEY]


def test_short_keys_and_keys_that_hold_a_hash_still_work(tmp_path):
    assert list(keys(tmp_path, f"bare\na#b\n{KEY} \n", api_keys="#first")) == ["#first", "bare", "a#b", KEY]


def test_the_warnings_at_start_give_the_line_and_never_the_key(tmp_path):
    path, short, enough, unnamed = tmp_path / "keys", "secret-15-chars", "secret-16-chars!", "secret-that-may-be-a-name"
    path.write_text(f"#production\r\nlab {enough}\r\n\r\nlab {short}\r\nward-7 \r\n{unnamed}\r\n")
    with Server(api_keys_file=path, api_keys=f"{KEY},secret", workers=2) as server:
        for key, status in {"#production": 401, "ward-7": 401, short: 200, enough: 200, unnamed: 200}.items():
            assert server.http.get("/model", headers={"Authorization": f"Bearer {key}"}).status_code == status
        places = [line["message"].partition(": ")[0] for line in server.log_lines() if line["level"] == "warning"]
        assert places == ["CYTORISK_API_KEYS, key 2", *(f"{path}, line {number}" for number in (4, 5, 6))]
        assert "secret" not in server.log_text()
        assert "ward-7" not in server.log_text()
