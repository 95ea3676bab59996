"""The text of one LLVM function: its instructions, its variables, and its access to memory."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from lepisme.compiler.language import LANES
from lepisme.compiler.layout import BOOL, FLOAT, INT, NONE, QUAD, Type

OUT_OF_BOUNDS = -1  # the status with which a checked build stops

# A store to an array of floats changes no integer and no field, so LLVM may keep those in registers.
_ALIASING = {"float": 2, "quad": 2, "int": 4, "field": 6}
METADATA = '!0 = !{!"memory"}\n' + "".join(
    f'!{n - 1} = !{{!"{name}", !0}}\n!{n} = !{{!{n - 1}, !{n - 1}, i64 0}}\n'
    for name, n in _ALIASING.items()
    if name != "quad"
)


class Value(NamedTuple):
    """A register or a literal."""

    text: str
    type: Type

    def __str__(self) -> str:
        return f"{self.type.llvm} {self.text}"


class Place(NamedTuple):
    """Somewhere to load from or store to."""

    address: str
    type: Type
    region: str  # a key of `_ALIASING`, "variable", or "fixed" for what no kernel can change


def literal(value: bool | int | float) -> Value:
    """A number, exactly."""
    if isinstance(value, bool):
        return Value(str(value).lower(), BOOL)
    if isinstance(value, int):
        return Value(str(value), INT)
    return Value(f"0x{struct.pack('>d', value).hex()}", FLOAT)


class Builder:
    """Each function takes `%status` first, where a raised code is left. If `checked`, indices are tested."""

    def __init__(self, checked: bool) -> None:
        self.checked, self.raises = checked, False
        self.handler = "unwind"  # the label that a raised code goes to
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self._count = 0

    def name(self) -> str:
        """A new label, or the name of a new register."""
        self._count += 1
        return f"n{self._count}"

    def emit(self, instruction: str, result: Type) -> Value:
        """Add an instruction, and give its value."""
        register = f"%{self.name()}"
        self.lines.append(instruction if result == NONE else f"{register} = {instruction}")
        return Value(register, result)

    def label(self, name: str) -> None:
        """Begin a block."""
        self.lines.append(f"{name}:")

    def leave(self, instruction: str, then: str = "") -> None:
        """End a block, and begin the next."""
        self.lines += [instruction, f"{then or self.name()}:"]

    def jump(self, target: str, then: str = "") -> None:
        """End a block by going to another."""
        self.leave(f"br label %{target}", then)

    def jump_unless(self, condition: Value, target: str) -> None:
        """Go on only if a condition holds."""
        onward = self.name()
        self.leave(f"br {condition}, label %{onward}, label %{target}", onward)

    def intrinsic(self, name: str, result: Type, *arguments: Value) -> Value:
        """Call a function of LLVM or of the C library."""
        types = ", ".join(argument.type.llvm for argument in arguments)
        self.declarations.add(f"declare {result.llvm} @{name}({types})")
        return self.emit(f"call {result.llvm} @{name}({', '.join(map(str, arguments))})", result)

    def variable(self, kind: Type) -> Place:
        """A new local variable, which starts at zero."""
        address = f"%{self.name()}"
        self.entry += [f"{address} = alloca {kind.llvm}", f"store {kind.llvm} zeroinitializer, ptr {address}"]
        return Place(address, kind, "variable")

    def convert(self, value: Value, kind: Type) -> Value:
        """Widen a truth value to an integer, that to a float, and that to a quad."""
        if value.type == kind:
            return value
        if (value.type, kind) == (BOOL, INT):
            return self.emit(f"zext {value} to i64", INT)
        if value.type in (BOOL, INT) and kind in (FLOAT, QUAD):
            return self.convert(self.emit(f"sitofp {self.convert(value, INT)} to double", FLOAT), kind)
        if (value.type, kind) != (FLOAT, QUAD):
            raise TypeError(f"{value.type} stands where {kind} is needed")
        first = self.emit(f"insertelement {QUAD.llvm} poison, {value}, i64 0", QUAD)
        return self.emit(f"shufflevector {first}, {first}, <{LANES} x i32> zeroinitializer", QUAD)

    def load(self, place: Place) -> Value:
        """Read a place."""
        if place.type.rank and place.region == "fixed":  # word by word, which LLVM follows better
            words = (self.word(place.address, n, INT, "fixed") for n in range(1, place.type.words))
            address = self.load(place._replace(type=Type("address")))
            return self.gather(place.type, address, *map(self.load, words))
        return self.emit(f"load {place.type.llvm}, ptr {place.address}{_notes(place)}", place.type)

    def store(self, place: Place, value: Value) -> None:
        """Write to a place."""
        if place.region == "fixed":
            raise TypeError("only the numbers of a record can be assigned")
        self.lines.append(f"store {self.convert(value, place.type)}, ptr {place.address}{_notes(place)}")

    def word(self, address: str, index: int, kind: Type, region: str) -> Place:
        """A word of a record."""
        return Place(
            self.emit(f"getelementptr inbounds i64, ptr {address}, i64 {index}", kind).text, kind, region
        )

    def gather(self, kind: Type, *parts: Value) -> Value:
        """An array or a tuple, from its parts."""
        whole = Value("poison", kind)
        for index, part in enumerate(parts):
            whole = self.emit(f"insertvalue {whole}, {part}, {index}", kind)
        return whole

    def address(self, array: Value) -> Value:
        """Where an array begins."""
        return self.emit(f"extractvalue {array}, 0", Type("address"))

    def shape(self, array: Value) -> list[Value]:
        """An array's length along each axis."""
        return [self.emit(f"extractvalue {array}, {1 + axis}", INT) for axis in range(array.type.rank)]

    def product(self, first: Value, *others: Value) -> Value:
        """Of integers."""
        for other in others:
            first = self.emit(f"mul nsw {first}, {other.text}", INT)
        return first

    def require(self, relation: str, left: Value, right: Value) -> None:
        """In a checked build, stop unless two indices are so related. A negative one counts as huge."""
        if self.checked:
            self.raises = True
            self.jump_unless(self.emit(f"icmp {relation} {left}, {right.text}", BOOL), "outside")

    def _offset(self, array: Value, index: Value) -> Value:
        elements = self.product(index, *self.shape(array)[1:])
        text = f"getelementptr inbounds {array.type.element.llvm}, {self.address(array)}, {elements}"
        return self.emit(text, Type("address"))

    def item(self, array: Value, index: Value) -> Place | Value:
        """An element of an array, or a row if it has more axes."""
        length, *rest = self.shape(array)
        self.require("ult", index, length)
        address, kind = self._offset(array, index), array.type
        if rest:
            return self.gather(kind._replace(rank=len(rest)), address, *rest)
        return Place(address.text, kind.element, "fixed" if kind.kind == "record" else kind.kind)

    def slice(self, array: Value, start: Value, stop: Value) -> Value:
        """Part of an array's first axis."""
        length, *rest = self.shape(array)
        self.require("ule", start, stop)
        self.require("ule", stop, length)
        count = self.emit(f"sub nsw {stop}, {start.text}", INT)
        return self.gather(array.type, self._offset(array, start), count, *rest)

    def flat(self, array: Value) -> Value:
        """An array with one axis."""
        return self.gather(array.type._replace(rank=1), self.address(array), self.product(*self.shape(array)))

    @contextmanager
    def counting(self, start: Value, stop: Value, step: int = 1) -> Iterator[tuple[Value, str, str]]:
        """A loop. It gives the count, and the labels of its next round and of its end."""
        counter, test, onward, end = self.variable(INT), self.name(), self.name(), self.name()
        self.store(counter, start)
        self.jump(test, test)
        count = self.load(counter)
        self.jump_unless(self.emit(f"icmp {'slt' if step > 0 else 'sgt'} {count}, {stop.text}", BOOL), end)
        yield count, onward, end
        self.jump(onward, onward)
        self.store(counter, self.emit(f"add nsw {count}, {step}", INT))
        self.jump(test, end)

    def finish(self, head: str, result: Type) -> str:
        """The whole function."""
        leave = "ret void" if result == NONE else f"ret {result.llvm} zeroinitializer"
        outside = ["outside:", f"store i64 {OUT_OF_BOUNDS}, ptr %status", "br label %unwind"]
        return "\n".join([f"{head} {{", *self.entry, *self.lines, leave, *outside, "unwind:", leave, "}\n"])


def _notes(place: Place) -> str:
    if place.region == "variable":
        return ""
    note = "!invariant.load !{}" if place.region == "fixed" else f"!tbaa !{_ALIASING[place.region]}"
    return f", align 8, {note}"
