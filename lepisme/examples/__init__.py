"""The bundled examples: models and measurements from the papers that lepisme builds on."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from lepisme.errors import InputError, suggest


@dataclass(frozen=True)
class Example:
    """Files that share a stem, and the command to try on them."""

    summary: str
    suffixes: tuple[str, ...]
    command: str


EXAMPLES = {
    "two_compartments": Example(
        "Two compartments with a saturable exit, 31 exact measurements (Boulier et al. 2005)",
        (".lep", ".xml", ".csv"),
        "lepisme fit two_compartments.lep two_compartments.csv",
    ),
    "sodium": Example(
        "A sodium tracer in three compartments, 11 real measurements (Comyn 1970)",
        (".lep", ".csv"),
        "lepisme fit sodium.lep sodium.csv --noise relative",
    ),
    "nephrogram": Example(
        "A kidney as two delay blocks, 40 simulated measurements (Ducrocq 1973)",
        (".lep", ".csv"),
        "lepisme fit nephrogram.lep nephrogram.csv --unknown ke,theta --from-scratch --noise relative",
    ),
    "slow_secretion": Example(
        "The nephrogram when a fraction of the tracer is secreted late (Ducrocq 1973)",
        (".lep",),
        "lepisme simulate slow_secretion.lep --times 0:20:201 --vary slow=0,0.2,0.4 --plot slow.png",
    ),
    "random_lags": Example(
        "The nephrogram with lags that vary at random, and a background noise (Ducrocq 1973)",
        (".lep",),
        "lepisme simulate random_lags.lep --times 0:20:201 --vary slow=0,0.2,0.4 --replicates 1"
        " --plot lags.png",
    ),
    "glucose": Example(
        "The regulation of blood glucose after a drink (Comyn 1970)",
        (".lep",),
        "lepisme simulate glucose.lep --times 0:240:121 --vary b2=0.021,0.042,0.42 --plot glucose.png",
    ),
    "activator": Example(
        "An activator and its inhibitor, with sensitivities by a trapezoid scheme (STB 1998)",
        (".lep",),
        "lepisme simulate activator.lep --times 0:30:301 --sensitivities --unknown B"
        " --method trapezoid-end --step 0.01 --plot activator.png",
    ),
    "nitrogen": Example(
        "Dietary nitrogen in 13 compartments, 19 rates, 288 simulated measurements (Juillet et al. 2005)",
        (".lep", ".csv"),
        "lepisme fit nitrogen.lep nitrogen.csv --from-scratch --noise relative",
    ),
    "oral_doses": Example(
        "Three oral doses of a drug, 24 exact simulated measurements",
        (".lep", ".csv"),
        "lepisme fit oral_doses.lep oral_doses.csv",
    ),
    "oscillator": Example(
        "A damped pendulum as an equation of second order, 60 simulated measurements",
        (".lep", ".csv"),
        "lepisme fit oscillator.lep oscillator.csv",
    ),
    "replicates": Example(
        "Four runs of an enzyme assay, each from its own start, 48 simulated measurements",
        (".lep", ".csv"),
        "lepisme fit replicates.lep replicates.csv",
    ),
    "epidemic": Example(
        "An outbreak with overdispersed daily reports, 70 simulated counts",
        (".lep", ".csv"),
        "lepisme fit epidemic.lep epidemic.csv",
    ),
}


def write_example(name: str, folder: Path) -> list[str]:
    """Copy an example into a folder, and name its files. Nothing is written if one would replace another."""
    if name not in EXAMPLES:
        raise InputError("example", f'there is no example "{name}"', suggest(name, EXAMPLES))
    paths = [folder / (name + suffix) for suffix in EXAMPLES[name].suffixes]
    contents = {path: files(__name__).joinpath(path.name).read_bytes() for path in paths}
    try:
        present = [path for path in paths if path.is_symlink() or path.exists()]
        for path in present:
            if not path.is_file() or path.read_bytes() != contents[path]:
                cause = "this exists already, and differs from the example"
                raise InputError(str(path), cause, "Rename it, or go to another folder.")
        for path in paths:
            if path not in present:
                with path.open("xb") as stream:
                    stream.write(contents[path])
    except OSError as error:
        cause = f"the example cannot be written ({error.strerror})"
        raise InputError(
            str(error.filename or folder), cause, "Go to a folder that you can write in."
        ) from None
    return [path.name for path in paths]
