"""Changing the keys of a running service, and what a caller without one can learn."""

import os

import httpx
import pytest

from service.state.keys import LiveKeys, read_keys
from service.state.settings import ServiceSettings
from tests.servers import Server, wait_until
from tests.service.category_model import write_category_model

OLD, NEW = "old-0123456789abcdef", "new-0123456789abcdef"


def status(server, key):
    """On a new connection, so that any worker may answer."""
    return httpx.get(f"{server.url}/model", headers={"Authorization": f"Bearer {key}"} if key else {}).status_code


def publish(folder, name, text):
    """As Kubernetes updates a Secret: the file is a link into a folder, and the link to that folder is swapped."""
    (folder / name).mkdir()
    (folder / name / "keys").write_text(text)
    (folder / "next").symlink_to(name)
    (folder / "next").replace(folder / "..data")
    if not (folder / "keys").is_symlink():
        (folder / "keys").symlink_to("..data/keys")
    return folder / "keys"


def test_a_swapped_file_revokes_a_key_in_every_worker_and_in_a_later_one(tmp_path):
    with Server(api_keys_file=publish(tmp_path, "first", f"lab {OLD}"), workers=2) as server:
        assert (status(server, OLD), status(server, NEW)) == (200, 401)
        publish(tmp_path, "second", f"lab {NEW}")
        wait_until(lambda: server.log_text().count("read the keys file again") == 3)  # the parent too
        (tmp_path / "second/keys").unlink()
        server.replace_worker(server.workers()[0])
        for worker in server.workers():
            with server.only(worker):
                assert (status(server, OLD), status(server, NEW)) == (401, 200)


@pytest.mark.parametrize("damage", [None, f"east lab {NEW}"], ids=["deleted", "malformed"])
@pytest.mark.usefixtures("slow")
def test_an_unreadable_file_keeps_the_keys_and_an_emptied_one_admits_nobody(tmp_path, damage):
    (path := tmp_path / "keys").write_text(OLD)
    with Server(api_keys_file=path) as server:
        if damage:
            (tmp_path / "draft").write_text(damage)
            (tmp_path / "draft").replace(path)
        else:
            path.unlink()
        wait_until(lambda: "the previous keys are still valid" in server.log_text())
        assert (status(server, OLD), status(server, NEW)) == (200, 401)
        path.write_text("")
        wait_until(lambda: status(server, OLD) == 401)
        assert status(server, None) == 401
        assert "0123456789abcdef" not in server.log_text()


def following(path):
    settings = ServiceSettings(api_keys_file=path)
    return LiveKeys(settings, read_keys(settings).keys)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("is_recreated", [False, True], ids=["in place", "recreated"])
def test_a_file_that_is_cut_at_any_byte_makes_no_fragment_a_key(tmp_path, newline, is_recreated):
    whole_keys = {OLD, NEW, "first-0123456789abcdef", "second-0123456789abcdef"}
    lines = [f"\ufeffradiology {OLD}", "# a comment", "first-0123456789abcdef, second-0123456789abcdef", f"Köln\t{NEW}"]
    whole = "".join(line + newline for line in lines).encode()
    path = tmp_path / "keys"
    for length in range(len(whole) + 1):
        path.write_bytes(whole if is_recreated else b"an-earlier-key\n")
        keys = following(path)
        if is_recreated:  # as an editor does that keeps a backup
            path.replace(tmp_path / "keys~")
        path.write_bytes(whole[:length])
        for _ in range(2):
            keys.refresh()
            assert keys.keys.keys() <= whole_keys | {"an-earlier-key"}, whole[:length]
    assert keys.keys.keys() == whole_keys


@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_file_that_arrives_by_rename_is_whole_and_stays_so(tmp_path, ending):
    path = tmp_path / "keys"
    path.write_text(f"lab {OLD}")
    keys = following(path)
    keys.refresh()
    assert keys.keys == {OLD: "lab"}
    (tmp_path / "draft").write_text(f"lab {NEW}{ending}")
    (tmp_path / "draft").replace(path)
    for _ in range(2):
        keys.refresh()
        assert keys.keys == {NEW: "lab"}


def test_a_fragment_is_no_key_in_any_worker_or_in_a_later_one(tmp_path):
    path = tmp_path / "keys"
    path.write_text(f"lab {OLD}\n")
    with Server(api_keys_file=path, workers=2) as server, path.open("a") as file:
        print("radiology", end="", file=file, flush=True)
        wait_until(lambda: "line 2: ignored" in server.log_text())
        server.replace_worker(server.workers()[0])
        for worker in server.workers():
            with server.only(worker):
                assert status(server, OLD) == 200
                assert status(server, "radiology") == 401
        print(f" {NEW}", file=file, flush=True)
        wait_until(lambda: status(server, NEW) == 200)
        assert "radiology" not in server.log_text()


def test_a_file_that_is_replaced_behind_its_mount_is_logged(tmp_path):
    """Like a mount of one file, the path of an open descriptor keeps leading to the file that was replaced."""
    path = tmp_path / "keys"
    path.write_text(f"{OLD}\n")
    with path.open() as file, Server(api_keys_file=f"/proc/{os.getpid()}/fd/{file.fileno()}") as server:
        assert "mount the folder" not in server.log_text()
        (tmp_path / "draft").write_text(f"{NEW}\n")
        (tmp_path / "draft").replace(path)
        wait_until(lambda: "mount the folder" in server.log_text())
        assert [line["level"] for line in server.log_lines() if "mount" in line.get("message", "")] == ["error"]


def test_the_log_says_what_is_on_and_who_was_refused(tmp_path, server):
    assert "no record and 0 API keys" in server.log_text()
    with Server(api_keys=f"{OLD},{NEW}", record=tmp_path / "record.db") as guarded:
        model_id = guarded.http.get("/health/ready").json()["model_id"]
        assert (status(guarded, "wrong"), status(guarded, OLD)) == (401, 200)
        wait_until(lambda: guarded.log_text().count('"/model"') == 2)
        lines = guarded.log_lines()
    assert lines[0]["message"] == f"starting with model {model_id}, the record {tmp_path}/record.db and 2 API keys"
    assert [line.get("peer") for line in lines if line.get("route") == "/model"] == ["127.0.0.1", None]


def test_without_a_key_the_api_document_has_nothing_from_the_training_values(tmp_path):
    write_category_model(tmp_path / "model.json")
    with Server(model=tmp_path / "model.json", api_keys=OLD) as server:
        for key in (OLD, NEW, None):
            document = server.http.get("/openapi.json", headers={"Authorization": f"Bearer {key}"} if key else {})
            found = [part in document.text for part in ("0.75", "spiculated", "minProperties", '"margin"')]
            assert found == [key == OLD] * 3 + [True]
