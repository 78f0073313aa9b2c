"""`cytorisk serve`."""

from typing import Any

import click

from service.state.settings import PREFIX, Settings, load_settings


def _option(name: str) -> click.Option:
    field, flag = Settings.model_fields[name], name.replace("_", "-")
    numeric = isinstance(field.default, int)
    default = f"; default: {field.default}" if name == "host" or numeric else ""
    help = f"{field.description}  [{PREFIX}{name.upper()}{default}]"
    if field.annotation is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=help)
    metavar = "N" if numeric else "FILE" if name.endswith(("file", "model")) else "TEXT"
    return click.Option([f"--{flag}"], metavar=metavar, help=help)


# Keys get no option, because other users of a machine can read a command line.
@click.command(params=[_option(name) for name in Settings.model_fields if name != "api_keys"])
def serve(**options: Any) -> None:
    """Serve a model over HTTP.

    Set CYTORISK_API_KEYS, or --api-keys-file, to require a bearer key.
    """
    from service.process.server import run

    run(load_settings({name: value for name, value in options.items() if value is not None}))
