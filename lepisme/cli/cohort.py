"""`lepisme fit --each`: where the table, the summary and the checkpoint go."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lepisme.cli import console
from lepisme.cli.outputs import FIGURES, Outputs
from lepisme.formats.files import table_delimiter


def fit_each(
    model: str,
    data: Sequence[str],
    as_json: bool,
    output: str | None,
    checkpoint: str | None,
    **arguments: Any,
) -> None:
    """Run the job. The checkpoint that `--output` implies lasts until the table is whole."""
    with console.answering():
        outputs = Outputs.taken_from(arguments)
        if output is not None:
            table_delimiter(output)
        outputs.check(model, data, FIGURES["fit_each"], output, checkpoint)
        implied = f"{output}.checkpoint" if output is not None and checkpoint is None else None
        with console.progress_bar("reading") as progress:
            cohort = console.job("fit_each")(
                model, *data, checkpoint=implied or checkpoint, progress=progress, **arguments
            )
        if output is not None:
            cohort.save(output)
        if implied and not cohort.counts["unfinished"]:
            with suppress(OSError):
                Path(implied).unlink()
        if as_json:
            console.stream(cohort._json(), end="\n")
            console.warn_again(cohort)
        elif output is None:
            console.stream(cohort._lines())
            console.say(str(cohort))
        else:
            console.show(cohort, as_json)
        outputs.write(cohort)
