"""`cytorisk reproduce`."""

import click

from training.cli.options import need_training_libraries


@click.command()
def reproduce() -> None:
    """Recompute both papers' tables beside the printed ones."""
    need_training_libraries()
    from training.papers import liu, pitts
    from training.workers import load_solver

    load_solver()
    click.echo(f"{liu.compare(liu.compute())}\n\n\n{pitts.compare(pitts.compute())}")
