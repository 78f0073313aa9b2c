"""Writing files safely: no output replaces an input, a record or a model, and none is ever seen half written."""

import errno
import os
import secrets
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cytorisk.errors import InputError
from cytorisk.messages import option

# The files in the folder that `train` and `adapt` write.
MODEL = "model.json"
REPORT = "report.html"
SQLITE_START = b"SQLite format 3\0"
# A record in use keeps its newest cases in these files beside it.
SQLITE_ENDINGS = ("-wal", "-shm", "-journal")
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

AnyPath = str | os.PathLike[str]
# What two names of one file share: its device and inode, or if it does not exist yet, its real path.
_Identity = tuple[int, int] | str


def check_outputs(
    inputs: Iterable[object], *, out: AnyPath | None = None, model: AnyPath | None = None, **files: AnyPath | None
) -> None:
    """Refuse outputs that cannot be written or that would destroy something. Call this before the work starts.

    `inputs` are as the user gave them: paths, `-` for standard input, and anything else, which is passed over.
    `out` is a folder for a model and its report, and `model` is a model file. `files` are the reports and tables, each
    under the name of its option. Standard output is always checked too.
    """
    taken = {_identity(path): f"{os.fspath(path)}, which is an input" for path in _paths(inputs)}
    _check_standard_output(taken)
    planned = [(name, given, Path(given), False) for name, given in files.items() if given is not None]
    if model is not None:
        planned.insert(0, ("path", model, Path(model), True))
    if out is not None:
        taken.setdefault(_identity(out), f"{os.fspath(out)}, which is the folder for the model")
        planned[:0] = [("out", out, Path(out, MODEL), True), ("out", out, Path(out, REPORT), False)]
    for name, given, path, is_model in planned:
        loss = taken.get(_identity(path)) or _protected(path, may_be_model=is_model)
        fault = f"this would replace {loss}" if loss else _obstacle(path)
        if fault:
            advice = "choose another folder" if name == "out" else "choose another name"
            raise InputError.single("invalid_parameter", f"{option(name, os.fspath(given))}: {fault}; {advice}", name)
        taken[_identity(path)] = f"{path}, which is another output"


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file, and its folder if need be. A reader sees the old content or the new, never part of one."""
    with drafted(path) as draft:
        draft.write_bytes(content)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Give a new, empty file that takes the place of `path` if the block succeeds, and is removed if it fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not tempfile: its files are private, and the service usually runs as another user.
    draft = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            yield draft
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    """Open a private file that disappears when it is closed. If its disk fills, the error names the folder."""
    try:
        with tempfile.TemporaryFile() as file:
            yield file
    except OSError as error:
        if error.errno not in NO_ROOM or error.filename:
            raise
        reason = f"{error.strerror}, in writing a temporary file; set TMPDIR to a folder with more room"
        raise OSError(error.errno, reason, tempfile.gettempdir()) from None


def _paths(inputs: Iterable[object]) -> list[AnyPath]:
    paths = [given for given in inputs if isinstance(given, str | os.PathLike)]
    return ["/dev/stdin" if path == "-" else path for path in paths]


def _identity(path: AnyPath) -> _Identity:
    real = os.path.realpath(path)  # `..` may follow a folder that is yet to be made
    try:
        status = Path(real).stat()
    except OSError:
        return real
    return status.st_dev, status.st_ino


def _check_standard_output(taken: dict[_Identity, str]) -> None:
    """Refuse to add to an input, a record or a model, as `>>` would. Mark the file as `taken` for other outputs."""
    try:
        path = Path(f"/dev/fd/{sys.stdout.fileno()}")
    except AttributeError, OSError, ValueError:  # it is closed, or is not a file
        return
    if not path.is_file():
        return
    loss = taken.get(_identity(path)) or _protected(path.resolve(), may_be_model=False)
    if loss:
        emptied = "" if path.stat().st_size else ". The shell has already emptied it, so restore it from a copy"
        message = f"standard output goes to {loss}; redirect it to another file{emptied}"
        raise InputError.single("invalid_parameter", message)
    taken[_identity(path)] = "the file to which standard output goes"


def _protected(path: Path, *, may_be_model: bool) -> str | None:
    """Describe the file at this path if it is a record or a model, or part of a record."""
    for ending in ("", *SQLITE_ENDINGS):
        database = Path(str(path).removesuffix(ending))
        if _read(database, len(SQLITE_START)) == SQLITE_START:
            return f"{path}, which holds a record or another database"
    if not may_be_model and _read(path, 64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        content = _read(path)
        if b'"format_version"' in content and b'"bootstrap_fits"' in content:
            return f"{path}, which is a model"
    return None


def _read(path: Path, size: int = -1) -> bytes:
    """Return a file's first bytes, or nothing if it is not an ordinary file that can be read."""
    with suppress(OSError):
        real = Path(os.path.realpath(path))
        if real.is_file():
            with real.open("rb") as file:
                return file.read(size)
    return b""


def _obstacle(path: Path) -> str | None:
    """Say why no file can be written at this path, if none can."""
    if (path.exists() and not path.is_file()) or path.parent == Path("/dev"):
        return f"cannot write a file here, because {path} is a folder or a device"
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        return f"cannot write a file here, because {folder} is not a folder"
    return None if os.access(folder, os.W_OK) else f"cannot write to the folder {folder}"
