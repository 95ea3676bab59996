"""The types of a kernel's values, and how they lie in memory: as words of eight bytes."""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from lepisme.compiler.language import LANES

_LLVM = {"int": "i64", "float": "double", "bool": "i1", "quad": f"<{LANES} x double>", "none": "void"}


class Type(NamedTuple):
    """A value, or with a `rank` an array of them: its address, and then its length along each axis."""

    kind: str  # a key of `_LLVM`, or record, routine or tuple
    rank: int = 0
    detail: Any = None  # a record's class, a tuple's types, or the type that a routine returns

    @property
    def llvm(self) -> str:
        """Its name in LLVM's language."""
        if self.rank:
            return "{ptr" + ", i64" * self.rank + "}"
        if self.kind == "tuple":
            return "{" + ", ".join(part.llvm for part in self.detail) + "}"
        return _LLVM.get(self.kind, "ptr")

    @property
    def element(self) -> "Type":
        """The type of an array's elements."""
        return self._replace(rank=0)

    @property
    def words(self) -> int:
        """Its size in a record."""
        return 1 + self.rank


INT, FLOAT, BOOL, QUAD, NONE = map(Type, _LLVM)


def type_of(annotation: Any) -> Type:
    """The type that an annotation names."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return Type(*parts[1:])
    if origin is tuple and parts[-1] is ...:
        return type_of(parts[0])._replace(rank=1)
    if origin is tuple:
        return Type("tuple", 0, tuple(map(type_of, parts)))
    if origin is Callable:
        return Type("routine", 0, type_of(parts[1]))
    if dataclasses.is_dataclass(annotation):
        return Type("record", 0, annotation)
    if annotation in (int, float, bool):
        return Type(annotation.__name__)
    if annotation in (None, type(None)):
        return NONE
    raise TypeError(f"a kernel cannot use {annotation}")


def signature(kernel: Callable[..., Any]) -> tuple[dict[str, Type], Type]:
    """The types of a kernel's arguments, and of its result."""
    types = {name: type_of(annotation) for name, annotation in kernel.__annotations__.items()}
    return types, types.pop("return")


@cache
def fields(record: Any) -> dict[str, tuple[int, Type]]:
    """The first word and the type of each field."""
    found, word = {}, 0
    for field in dataclasses.fields(record):
        found[field.name] = word, (kind := type_of(field.type))
        word += kind.words
    return found
