"""What the names in PEtab's tables mean in the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from lepisme.errors import InputError, suggest
from lepisme.formats.petab.formulas import parse_math
from lepisme.problem.expressions import Expression
from lepisme.problem.model import Model


@dataclass(frozen=True)
class Scope:
    """The model, with the parameter table's parameters in it, and the mapping table."""

    model: Model
    aliases: Mapping[str, str]

    def name(self, written: str, place: str) -> str:
        """The model's name for something."""
        if (name := self.aliases.get(written, written)) not in self.model.names:
            cause = f'"{written}" is neither in the model nor in the parameter table'
            raise InputError(place, cause, suggest(name, sorted(n for n in self.model.names if "(" not in n)))
        return name

    def formula(
        self, text: str, place: str, local: Mapping[str, Expression] = MappingProxyType({})
    ) -> Expression:
        """Read a formula, in which some names have a meaning of their own."""
        return parse_math(text, place, lambda name: local[name] if name in local else self.name(name, place))
