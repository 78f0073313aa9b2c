"""The API keys that are valid now. Each process follows the keys file itself, and no message quotes a key."""

import hashlib
import hmac
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from cytorisk.errors import CytoriskError, counted
from service.state.logs import logger
from service.state.settings import PREFIX, Keys, ServiceSettings, split_list

SAFE_KEY_LENGTH = 16
# Shorter than a usual key, so that KEY NAME is refused and does not put the key in the log.
NAME_LENGTH = 30
NAME = re.compile(rf"\w[\w.@:/-]{{0,{NAME_LENGTH - 1}}}")
NAMED_KEY = re.compile(rf"({NAME.pattern})[ \t]+([^\s,]+)")
KEY = re.compile(r"[!-~]+")
NOT_A_KEY = "contains a key with a space or a non-ASCII character"
LINE_FORM = f"each line must be KEY or NAME KEY, and a name has at most {NAME_LENGTH} letters, digits and _.@:/-"


@dataclass(frozen=True)
class FoundKeys:
    keys: Keys = field(default_factory=Keys)
    warnings: list[str] = field(default_factory=list)


def read_keys(settings: ServiceSettings, previous: Keys | None = None) -> FoundKeys:
    """Reads the keys from their variable and their file.

    A source that is named but contains no key is an error, so that it never gives an open service. A running
    service gives its `previous` keys. The file may then be empty, which revokes its keys.
    """
    found = FoundKeys()
    text = settings.api_keys.get_secret_value()
    if text:
        _read_variable(found, text)
    path = settings.api_keys_file
    if path:
        holds_key = _read_file(found, path, previous)
        if not holds_key and previous is None:
            raise CytoriskError(
                f"{path} contains no key; each line must be KEY or NAME KEY, with no leading # or trailing space"
            )
    return found


def _read_variable(found: FoundKeys, text: str) -> None:
    source = f"{PREFIX}API_KEYS"
    keys = split_list(text)
    if not keys:
        raise CytoriskError(f"{source} contains no key")
    for number, key in enumerate(keys, 1):
        if not KEY.fullmatch(key):
            raise CytoriskError(f"{source} {NOT_A_KEY}")
        _add(found, key, None, f"{source}, key {number}")


def _read_file(found: FoundKeys, path: Path, previous: Keys | None) -> bool:
    """Adds the file's keys to `found`, and returns whether the file holds any."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        status = os.fstat(file.fileno())
        lines = file.read().split("\n")
    found.keys.file_id = (status.st_dev, status.st_ino)
    if previous is not None and _may_be_cut_short(lines[-1], found.keys.file_id, previous):
        found.warnings.append(
            f"{path}, line {len(lines)}: ignored, as it has no final newline and may be incomplete; "
            "end the line, or write a new file and rename it into place"
        )
        lines.pop()
    matches = [NAMED_KEY.fullmatch(line.strip()) for line in lines]
    names = {match[1] for match in matches if match}
    holds_key = False
    for number, line in enumerate(lines, 1):
        place = f"{path}, line {number}"
        if _is_name_alone(line, names):
            found.warnings.append(f"{place}: ignored, as it looks like a name with no key; write NAME KEY or delete it")
            continue
        if names and NAME.fullmatch(line.strip()):
            found.warnings.append(f"{place}: used as a key, but it could be a name; write NAME KEY or delete it")
        name, keys = _split_line(line)
        for key in keys:
            if not KEY.fullmatch(key):
                raise CytoriskError(f"{path} {NOT_A_KEY}, on line {number}; {LINE_FORM}")
            if name and found.keys.get(key) not in (None, name):
                raise CytoriskError(f"{path} assigns two names to one key; give each caller its own key")
            _add(found, key, name, place)
            holds_key = True
    return holds_key


def _split_line(line: str) -> tuple[str | None, list[str]]:
    """Returns the line's name, if it has one, and its keys."""
    text = line.strip()
    if text.startswith("#"):
        return None, []
    # A named line is not split at commas, or "Lab, east KEY" would make a key of "Lab".
    named = NAMED_KEY.fullmatch(text)
    return (named[1], [named[2]]) if named else (None, split_list(text))


def _may_be_cut_short(last_line: str, file_id: tuple[int, int], previous: Keys) -> bool:
    """Returns whether the text after the last newline could be a fragment, which must not become a key.

    A file that is renamed into place is whole, and has a new id. So has a file that an editor deletes and writes
    again, but its fragment is the start of a key or a name that it had before.
    """
    _, keys = _split_line(last_line)
    if not keys or keys[-1] in previous:
        return False
    known = [*previous, *filter(None, previous.values())]
    return file_id == previous.file_id or any(word.startswith(keys[-1]) for word in known)


def _is_name_alone(line: str, names: set[str]) -> bool:
    """A name whose key was deleted has the form of a key with no name, so only its context can show what it is."""
    word = line.strip()
    if word in names:
        return True
    keeps_separator = line.endswith((" ", "\t"))
    return bool(NAME.fullmatch(word)) and len(word) < SAFE_KEY_LENGTH and keeps_separator


def _add(found: FoundKeys, key: str, name: str | None, place: str) -> None:
    found.keys[key] = name or found.keys.get(key)
    if len(key) < SAFE_KEY_LENGTH:
        found.warnings.append(
            f"{place}: the key has fewer than {SAFE_KEY_LENGTH} characters and could be guessed; "
            "generate one with `openssl rand -hex 32`"
        )


class LiveKeys:
    """The keys that one process accepts."""

    def __init__(self, settings: ServiceSettings, keys: Keys) -> None:
        self.are_needed = bool(keys or settings.api_keys_file)  # even once the file has been emptied
        self._settings = settings
        self._fault: str | None = None
        self._warnings: list[str] | None = None  # those of the first reading were logged at startup
        self._is_unlinked = False
        self._use(keys)

    def callers(self, authorization: bytes) -> list[str | None]:
        """Returns a list of the name of this header's key, which may be None. The list is empty for an invalid key."""
        scheme, _, key = authorization.partition(b" ")
        offered = hashlib.sha256(key.strip()).digest()
        names = [name for digest, name in self._names.items() if hmac.compare_digest(offered, digest)]
        return names if scheme.lower() == b"bearer" else []

    def refresh(self) -> None:
        """Reads the keys file again. Unlike file events, this also sees a swap of symbolic links."""
        path = self._settings.api_keys_file
        if not path:
            return
        try:
            found = read_keys(self._settings, self.keys)
            self._check_links(path)
        except (CytoriskError, OSError) as error:
            if str(error) != self._fault:
                logger.error("cannot use the keys file, so the previous keys are still valid: %s", error)
            self._fault = str(error)
            return
        has_changed = found.keys != self.keys or self._fault or self._warnings not in (None, found.warnings)
        self._use(found.keys)
        self._fault = None
        self._warnings = found.warnings
        if has_changed:
            logger.info("read the keys file again: %s in all", counted(len(found.keys), "valid API key"))
            for warning in found.warnings:
                logger.warning(warning)

    def _check_links(self, path: Path) -> None:
        """A mount of one file keeps showing it after the host has replaced it. That file then has no links left."""
        is_unlinked = path.stat().st_nlink == 0
        if is_unlinked and not self._is_unlinked:
            logger.error(
                "%s was replaced or deleted outside the container, but its old keys are still valid here; "
                "mount the folder instead of the file, and restart the service",
                path,
            )
        self._is_unlinked = is_unlinked

    def _use(self, keys: Keys) -> None:
        self.keys = keys
        # Digests have one length, so comparing them does not reveal a key's.
        self._names = {hashlib.sha256(key.encode()).digest(): name for key, name in keys.items()}
