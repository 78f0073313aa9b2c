"""`cytorisk reproduce`."""

import click

from cytorisk.installation import need_training_libraries
from cytorisk.progress import on_standard_error
lazy from training.papers import liu, pitts
lazy from training.parallel import load_solver


@click.command()
def reproduce() -> None:
    """Reproduce the tables of Liu (2023) and Pitts (2022)."""
    need_training_libraries()
    with on_standard_error() as progress:
        load_solver(progress)
    click.echo(f"{liu.compare(liu.compute())}\n\n\n{pitts.compare(pitts.compute())}")
