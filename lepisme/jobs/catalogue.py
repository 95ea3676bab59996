"""The job `load_examples`."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files

from lepisme import examples


@dataclass(frozen=True)
class Bundle:
    """An example's files by name, and the command to try on them."""

    summary: str
    command: str
    files: Mapping[str, bytes]


def load_examples() -> dict[str, Bundle]:
    """The bundled examples, by name.

    >>> list(load_examples()["sodium"].files)
    ['sodium.lep', 'sodium.csv']
    """
    folder = files(examples)
    return {
        name: Bundle(
            example.summary,
            example.command,
            {name + suffix: folder.joinpath(name + suffix).read_bytes() for suffix in example.suffixes},
        )
        for name, example in examples.EXAMPLES.items()
    }
