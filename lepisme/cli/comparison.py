"""The command `compare`."""

from typing import Any

import click

import lepisme
from lepisme.cli import options


@click.command()
@click.argument("models", nargs=-1, metavar="MODEL...")
@options.repeatable("--data", "DATA", "A table of measures. Repeat it for several.")
@click.option("--nested", is_flag=True, help="Each model is a special case of the next larger: test that.")
@options.repeatable("--observe", "NAME=EXPR", "Add an observable to every model.")
@options.repeatable("--known", "NAME=VALUE,...", "Fix values, in the models that have them.")
@options.BOUNDS_AND_NOISE
@options.NOISE_PER_OBSERVABLE
@options.T0
@click.option("--from-scratch", is_flag=True, help="Ignore the files' values for the unknowns.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For all the fits together.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seed the searches. Default: 0.")
@options.WORKERS
@options.JSON
def compare(models: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Rank models fitted to the same measures, by AICc and BIC."""
    from lepisme.cli import console

    with console.answering():
        with console.progress_bar("reading") as progress:
            result = lepisme.compare(*models, progress=progress, **arguments)
        console.show(result, as_json)
