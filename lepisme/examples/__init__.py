"""The bundled examples: models and measures from the papers that lepisme builds on."""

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
        "Two compartments with a saturable exit, 31 exact measures (Boulier et al. 2005)",
        (".lep", ".xml", ".csv"),
        "lepisme fit two_compartments.lep two_compartments.csv",
    ),
    "sodium": Example(
        "A sodium tracer in three compartments, 11 real measures (Comyn 1970)",
        (".lep", ".csv"),
        "lepisme fit sodium.lep sodium.csv --noise relative",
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
