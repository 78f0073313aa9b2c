"""The API keys that are valid now. Each process follows the keys file itself, and no message quotes a key."""

import hashlib
import hmac
import re
from dataclasses import dataclass, field
from pathlib import Path

from cytorisk.errors import CytoriskError, counted
from service.state.logs import logger
from service.state.settings import PREFIX, Keys, ServiceSettings, split_list

# Reading the keys from their variable and their file. No message quotes a key.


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
    keys: Keys = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_keys(settings: ServiceSettings, *, may_be_empty: bool = False) -> FoundKeys:
    """A source that is named but contains no key is an error, never an open service. Later, a file `may_be_empty`."""
    found = FoundKeys()
    if text := settings.api_keys.get_secret_value():
        _read_variable(found, text)
    if (path := settings.api_keys_file) and not _read_file(found, path) and not may_be_empty:
        raise CytoriskError(
            f"{path} contains no key; each line must be KEY or NAME KEY, with no leading # or trailing space"
        )
    return found


def _read_variable(found: FoundKeys, text: str) -> None:
    source, keys = f"{PREFIX}API_KEYS", split_list(text)
    if not keys:
        raise CytoriskError(f"{source} contains no key")
    for number, key in enumerate(keys, 1):
        if not KEY.fullmatch(key):
            raise CytoriskError(f"{source} {NOT_A_KEY}")
        _add(found, key, None, f"{source}, key {number}")


def _read_file(found: FoundKeys, path: Path) -> bool:
    """Return whether it holds a key."""
    lines = path.read_text("utf-8-sig", "replace").split("\n")
    names = {named[1] for line in lines if (named := NAMED_KEY.fullmatch(line.strip()))}
    holds_key = False
    for number, line in enumerate(lines, 1):
        place, text = f"{path}, line {number}", line.strip()
        if text.startswith("#"):
            continue
        if _is_name_alone(line, names):
            found.warnings.append(f"{place}: ignored, as it looks like a name with no key; write NAME KEY or delete it")
            continue
        if names and NAME.fullmatch(text):
            found.warnings.append(f"{place}: used as a key, but it could be a name; write NAME KEY or delete it")
        # A named line is not split at commas, or "Lab, east KEY" would make a key of "Lab".
        named = NAMED_KEY.fullmatch(text)
        name, keys = (named[1], [named[2]]) if named else (None, split_list(text))
        for key in keys:
            if not KEY.fullmatch(key):
                raise CytoriskError(f"{path} {NOT_A_KEY}, on line {number}; {LINE_FORM}")
            if name and found.keys.get(key) not in (None, name):
                raise CytoriskError(f"{path} assigns two names to one key; give each caller its own key")
            _add(found, key, name, place)
            holds_key = True
    return holds_key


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


# The keys that are valid now. Each process follows the keys file itself.


class LiveKeys:
    def __init__(self, settings: ServiceSettings, keys: Keys) -> None:
        self.are_needed = bool(keys or settings.api_keys_file)  # even once the file has been emptied
        self._settings = settings
        self._fault: str | None = None
        self._use(keys)

    def callers(self, authorization: bytes) -> list[str | None]:
        """The name that goes with this header's key, or None if it has no name. Empty if the key is not valid."""
        scheme, _, key = authorization.partition(b" ")
        offered = hashlib.sha256(key.strip()).digest()
        names = [name for digest, name in self._names.items() if hmac.compare_digest(offered, digest)]
        return names if scheme.lower() == b"bearer" else []

    def refresh(self) -> None:
        """Reading by the path, and not watching the file, also sees a swap of symbolic links."""
        if not self._settings.api_keys_file:
            return
        try:
            found = read_keys(self._settings, may_be_empty=True)
        except (CytoriskError, OSError) as error:
            if str(error) != self._fault:
                logger.error("cannot use the keys file, so the previous keys are still valid: %s", error)
            self._fault = str(error)
            return
        if found.keys != self.keys or self._fault:
            self._use(found.keys)
            self._fault = None
            logger.info("read the keys file again: %s in all", counted(len(found.keys), "valid API key"))
            for warning in found.warnings:
                logger.warning(warning)

    def _use(self, keys: Keys) -> None:
        self.keys = keys
        # Digests have one length, so comparing them does not reveal a key's.
        self._names = {hashlib.sha256(key.encode()).digest(): name for key, name in keys.items()}
