"""The keys that are valid now. Each process follows the keys file itself."""

import hashlib
import hmac

from cytorisk.errors import CytoriskError, counted
from service.state.key_sources import read_keys
from service.state.logs import logger
from service.state.settings import Keys, ServiceSettings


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
