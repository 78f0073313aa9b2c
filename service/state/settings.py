"""The service's settings. Each is a `CYTORISK_*` variable and, except for the keys, a `serve` option."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from cytorisk import limits
from cytorisk.errors import CytoriskError
from cytorisk.model.file import BUNDLED_MODEL
from cytorisk.reading.options import ReadOptions

PREFIX = "CYTORISK_"


class Keys(dict[str, str | None]):
    """Each key, and its caller's name if it has one."""

    # The device and inode of the file that they were read from, by which a new worker also knows a replaced file.
    file_id: tuple[int, int] | None = None


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    model: Path = Field(BUNDLED_MODEL, description="The model file to serve. The default is the bundled model.")
    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The port to listen on. Use 0 to select a free port.")
    workers: int = Field(1, ge=1, description="The number of worker processes.")
    reload: bool = Field(False, description="Reload the model whenever its file changes.")
    root_path: str = Field("", description="The path prefix that a reverse proxy adds, such as /cytorisk.")
    api_keys: SecretStr = Field(SecretStr(""), description="A comma-separated list of API keys.")
    api_keys_file: FilePath | None = Field(None, description="A file of API keys, with KEY or NAME KEY on each line.")
    record: SecretStr = Field(
        SecretStr(""), description="Keep an audit log of predictions in this SQLite file or postgresql:// database."
    )
    cors_origins: str = Field("", description="A comma-separated list of origins that may call the API (CORS).")
    ssl_certfile: FilePath | None = Field(None, description="Serve HTTPS with this PEM certificate chain.")
    ssl_keyfile: FilePath | None = Field(None, description="The certificate's private key, as an unencrypted PEM file.")
    max_body_bytes: int = Field(limits.MAX_BODY_BYTES, ge=1, description="The maximum size of a request body.")
    max_cases: int = Field(limits.MAX_CASES, ge=1, description="The maximum number of cases in a request.")
    max_unpacked_bytes: int = Field(
        limits.MAX_UNPACKED_BYTES, ge=1, description="The maximum uncompressed size of an uploaded workbook."
    )
    # A batch needs 4 levels, and jiter stops at 200.
    max_json_depth: int = Field(limits.MAX_JSON_DEPTH, ge=4, le=200, description="The maximum nesting depth of JSON.")
    max_uploads: int = Field(24, ge=1, description="The maximum number of concurrent uploads over 100 kB per worker.")
    request_timeout: float = Field(
        30,
        gt=0,
        le=86400,
        description="The timeout in seconds for each stage: receiving a request, processing it, and sending the reply.",
    )

    @field_validator("root_path")
    @classmethod
    def _tidy_root_path(cls, value: str) -> str:
        path = f"/{value.strip('/')}".rstrip("/")
        if not re.fullmatch(r"(/[\w.~-]+)*", path, re.ASCII):
            raise ValueError("must be a path such as /cytorisk")
        return path

    @property
    def record_source(self) -> str:
        """The record's path or URL, which may hold a password. It is empty if no record is kept."""
        return self.record.get_secret_value()

    @cached_property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            max_unpacked_bytes=self.max_unpacked_bytes, max_json_depth=self.max_json_depth, max_cases=self.max_cases
        )


def split_list(text: str) -> list[str]:
    return [item.strip() for item in re.split(r"[,\r\n]", text) if item.strip()]


def load_settings(options: dict[str, Any]) -> ServiceSettings:
    """Returns the settings from the environment, overridden by `options`."""
    try:
        return ServiceSettings(**options)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        reason = first["msg"].removeprefix("Value error, ")
        raise CytoriskError(f"--{name.replace('_', '-')} or {PREFIX}{name.upper()}: {reason}") from None
