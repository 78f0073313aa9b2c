"""The `cytorisk` command. Its subcommands come from entry points, and each is imported only when needed."""

import atexit
import gc
import io
import os
import sys
from importlib.metadata import distribution
from typing import Any

import click

from cytorisk.errors import CytoriskError
from cytorisk.messages import named_as_flags
from cytorisk.version import __version__

ENTRY_POINTS = "cytorisk.commands"
INTERRUPTED = 130


class Failure(click.ClickException):
    exit_code = 2


class StandardOutput(io.FileIO):
    """Writes all that it is given or fails, where an ordinary unbuffered file may silently write only a part."""

    def write(self, data: Any) -> int:
        remaining = memoryview(data)
        try:
            while remaining:
                remaining = remaining[os.write(self.fileno(), remaining) :]
        except BrokenPipeError:  # the reader, such as `head`, has had enough, and click exits quietly
            raise
        except OSError as error:
            raise Failure(
                f"cannot write to standard output: {error.strerror}; the output is incomplete, so discard it"
            ) from None
        return len(data)


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(distribution("cytorisk").entry_points.select(group=ENTRY_POINTS).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        found = distribution("cytorisk").entry_points.select(group=ENTRY_POINTS, name=cmd_name)
        return next((entry.load() for entry in found), None)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with named_as_flags():
                return super().invoke(ctx)
        except CytoriskError as error:
            raise Failure(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise Failure(f"{place}{error.strerror or error}") from None
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)


@click.group(cls=Commands)
@click.version_option(__version__, prog_name="cytorisk")
def cytorisk() -> None:
    """Train, check and serve a model of the probability that a lesion is malignant.

    This is a decision support tool, not a certified medical device.
    """


def main() -> None:
    # The matrices are small and the parallelism is ours: a BLAS thread for each of a host's cores only hurts.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _skip_collection_at_exit()
    _check_writes_to_standard_output()
    cytorisk()


def _check_writes_to_standard_output() -> None:
    """There is no buffer, so a write fails in the command that made it, and not while the interpreter exits."""
    if sys.stdout and not sys.stdout.isatty():  # a Windows console needs Python's own stream
        file = StandardOutput(sys.stdout.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(file, sys.stdout.encoding, sys.stdout.errors, write_through=True)


def _skip_collection_at_exit() -> None:
    """At exit, the garbage collector would walk every imported object: a noticeable part of a short command's time."""
    atexit.register(gc.freeze)
