"""A kernel's expressions, as LLVM's instructions."""

import ast
import builtins
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lepisme.compiler.builder import Builder, Place, Value, literal
from lepisme.compiler.language import LANES, gather, lanes, quad
from lepisme.compiler.layout import BOOL, FLOAT, INT, QUAD, Type, fields

_WIDTHS = (BOOL, INT, FLOAT, QUAD)  # each converts to those after it
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_BITWISE = {ast.LShift: "shl", ast.RShift: "ashr", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_RELATIONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
# `np.floor` and `np.ceil` stand for those of `math`, which give integers and refuse infinities.
_FUNCTIONS = {
    f: f.__name__ for f in (math.sqrt, math.exp, math.log, math.copysign, np.log, np.floor, np.ceil)
}


class Callee(NamedTuple):
    """A kernel that has been translated."""

    name: str
    arguments: list[Type]
    result: Type
    raises: bool


class Expressions:
    """Names are the kernel's `variables`, or else those of its module. `callee` translates other kernels."""

    def __init__(self, build: Builder, module: Mapping[str, Any], callee: Callable[[Any], Callee]) -> None:
        self._build, self._module, self._callee = build, module, callee
        self.variables: dict[str, Place] = {}

    def value(self, node: ast.expr, kind: Type | None = None) -> Value:
        """Evaluate an expression."""
        value = self._read(self.place(node))
        return value if kind is None else self._build.convert(value, kind)

    def _read(self, found: Place | Value) -> Value:
        return self._build.load(found) if isinstance(found, Place) else found

    def truth(self, node: ast.expr) -> Value:
        """Evaluate a condition."""
        value = self.value(node)
        return value if value.type == BOOL else self._compare("ne", value, literal(0))

    def outer(self, node: ast.expr) -> Any:
        """What a name means in the module, as in `LIMIT` or `math.inf`. None for any other expression."""
        if isinstance(node, ast.Name) and node.id not in self.variables:
            return self._module.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute) and (owner := self.outer(node.value)) is not None:
            return getattr(owner, node.attr)
        return None

    def place(self, node: ast.expr) -> Place | Value:
        """Where an expression's value is kept, or the value itself."""
        build = self._build
        if (known := self.outer(node)) is not None:
            return self._table(known) if isinstance(known, np.ndarray) else literal(known)
        match node:
            case ast.Constant(value=bool() | int() | float() as number):
                return literal(number)
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name]
            case ast.Attribute(value=ast.Name(id=name), attr="code") if self.variables[name].type == INT:
                return self.variables[name]  # an error that was caught is held as its code
            case ast.Attribute(value=owner, attr=name):
                word, kind = fields((record := self.value(owner)).type.detail)[name]
                return build.word(record.text, word, kind, "field" if kind in _WIDTHS else "fixed")
            case ast.Subscript(value=ast.Attribute(value=array, attr="shape"), slice=ast.Constant(int(axis))):
                return build.shape(self.value(array))[axis]
            case ast.Subscript(value=whole, slice=index):
                found = self.place(whole)
                for part in index.elts if isinstance(index, ast.Tuple) else [index]:
                    found = self._index(found, part)
                return found
            case ast.Tuple(elts=elements):
                parts = [self.value(element) for element in elements]
                return build.gather(Type("tuple", 0, tuple(part.type for part in parts)), *parts)
            case ast.BinOp(left=left, op=operator, right=right):
                return self.operate(operator, self.value(left), self.value(right))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return build.emit(f"xor {self.truth(operand)}, true", BOOL)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.operate(ast.Mult(), literal(-1), self.value(operand))
            case ast.Compare(left=left, ops=[relation], comparators=[right]):
                return self._compare(_RELATIONS[type(relation)], self.value(left), self.value(right))
            case ast.Compare(left=left, ops=relations, comparators=others):
                links = zip([left, *others], relations, others, strict=False)
                return self._connect(True, [ast.Compare(a, [relation], [b]) for a, relation, b in links])
            case ast.BoolOp(op=connective, values=conditions):
                return self._connect(isinstance(connective, ast.And), conditions)
            case ast.IfExp():
                return self._choose(node)
            case ast.Call(func=function, args=arguments, keywords=[]):
                return self._call(function, [self.value(argument) for argument in arguments])
        raise TypeError(f"a kernel cannot use {ast.unparse(node)}")

    def _table(self, array: Any) -> Value:
        name = f"@table{id(array)}"
        entries = ", ".join(str(literal(entry)) for entry in array.astype(float).ravel().tolist())
        self._build.declarations.add(f"{name} = private constant [{array.size} x double] [{entries}]")
        address = Value(name, Type("address"))
        return self._build.gather(Type("float", array.ndim), address, *map(literal, array.shape))

    def _index(self, whole: Place | Value, index: ast.expr) -> Place | Value:
        build = self._build
        if whole.type == QUAD:
            build.require("ult", lane := self.value(index, INT), literal(LANES))
            if isinstance(whole, Value):
                return build.emit(f"extractelement {whole}, {lane}", FLOAT)
            address = build.emit(f"getelementptr inbounds double, ptr {whole.address}, {lane}", FLOAT)
            return Place(address.text, FLOAT, whole.region)
        array = self._read(whole)
        if not array.type.rank or (isinstance(index, ast.Slice) and index.step):
            raise TypeError(f"a kernel cannot index {array.type} by {ast.unparse(index)}")
        if not isinstance(index, ast.Slice):
            return build.item(array, self.value(index, INT))
        start = self.value(index.lower, INT) if index.lower else literal(0)
        return build.slice(
            array, start, self.value(index.upper, INT) if index.upper else build.shape(array)[0]
        )

    def _alike(self, least: Type, *values: Value) -> list[Value]:
        kind = max(least, *(value.type for value in values), key=_WIDTHS.index)
        return [self._build.convert(value, kind) for value in values]

    def operate(self, operator: ast.operator, left: Value, right: Value) -> Value:
        """Arithmetic. A product may be fused with a sum, but nothing is reordered, and NaN is kept."""
        build, kind = self._build, type(operator)
        left, right = self._alike(FLOAT if kind in (ast.Div, ast.Pow) else INT, left, right)
        if left.type == INT and kind in (ast.FloorDiv, ast.Mod):  # of indices, which are never negative
            build.require("sge", left, literal(0))
            build.require("sgt", right, literal(0))
            return build.emit(f"{'urem' if kind is ast.Mod else 'udiv'} {left}, {right.text}", INT)
        if left.type == INT:
            return build.emit(f"{(_ARITHMETIC | _BITWISE)[kind]} {left}, {right.text}", INT)
        if kind is ast.Pow:
            return self._intrinsic("pow", left, right)
        return build.emit(f"f{_ARITHMETIC[kind]} contract {left}, {right.text}", left.type)

    def _intrinsic(self, name: str, *arguments: Value) -> Value:
        first, *others = self._alike(FLOAT, *arguments)
        suffix = f"v{LANES}f64" if first.type == QUAD else "f64"
        return self._build.intrinsic(f"llvm.{name}.{suffix}", first.type, first, *others)

    def _compare(self, relation: str, left: Value, right: Value) -> Value:
        left, right = self._alike(INT, left, right)
        if left.type == INT:
            test = f"icmp {relation}" if relation in ("eq", "ne") else f"icmp s{relation}"
        else:
            test = "fcmp une" if relation == "ne" else f"fcmp o{relation}"
        return self._build.emit(f"{test} {left}, {right.text}", BOOL)

    def _connect(self, every: bool, conditions: list[ast.expr]) -> Value:
        build = self._build
        result, end = build.variable(BOOL), build.name()
        for condition in conditions:
            build.store(result, truth := self.truth(condition))
            build.jump_unless(truth if every else build.emit(f"xor {truth}, true", BOOL), end)
        build.jump(end, end)
        return build.load(result)

    def _choose(self, node: ast.IfExp) -> Value:
        build = self._build
        otherwise, end = build.name(), build.name()
        build.jump_unless(self.truth(node.test), otherwise)
        first = self.value(node.body)
        build.store(result := build.variable(first.type), first)
        build.jump(end, otherwise)
        build.store(result, self.value(node.orelse))
        build.jump(end, end)
        return build.load(result)

    def _call(self, node: ast.expr, arguments: list[Value]) -> Value:
        build, function = self._build, self.outer(node)
        if function is None:
            return self._method(node, arguments)
        if (result := self._builtin(function, arguments)) is not None:
            return result
        callee = self._callee(function)
        given = [build.convert(*pair) for pair in zip(arguments, callee.arguments, strict=True)]
        listed = ", ".join(["ptr %status", *map(str, given)])
        result = build.emit(f"call {callee.result.llvm} @{callee.name}({listed})", callee.result)
        if callee.raises:
            build.raises = True
            status = build.emit("load i64, ptr %status", INT)
            build.jump_unless(self._compare("eq", status, literal(0)), build.handler)
        return result

    def _method(self, node: ast.expr, arguments: list[Value]) -> Value:
        """A method of a quad, or a routine, which is given the bare addresses of arrays."""
        build = self._build
        if isinstance(node, ast.Attribute) and node.attr in ("sum", "any"):
            whole = self.value(node.value, QUAD)
            whole = whole if node.attr == "sum" else self._intrinsic("fabs", whole)
            a, b, c, d = (build.emit(f"extractelement {whole}, i64 {lane}", FLOAT) for lane in range(LANES))
            total = self.operate(ast.Add(), self.operate(ast.Add(), a, c), self.operate(ast.Add(), b, d))
            return total if node.attr == "sum" else self._compare("ne", total, literal(0))
        routine = self.value(node)
        listed = ", ".join(str(build.address(given) if given.type.rank else given) for given in arguments)
        return build.emit(f"call {routine.type.detail.llvm} {routine.text}({listed})", routine.type.detail)

    def _gather(self, values: Value, first: Value) -> Value:
        build, whole = self._build, Value("zeroinitializer", QUAD)
        for lane in range(LANES):  # beyond the end, the first is read again and dropped
            index = self.operate(ast.Add(), first, literal(lane))
            inside = self._compare("lt", index, build.shape(values)[0])
            entry = self._read(build.item(values, build.emit(f"select {inside}, {index}, {first}", INT)))
            entry = build.emit(f"select {inside}, {entry}, double 0.0", FLOAT)
            whole = build.emit(f"insertelement {whole}, {entry}, i64 {lane}", QUAD)
        return whole

    def _builtin(self, function: Any, arguments: list[Value]) -> Value | None:
        build = self._build
        if function in _FUNCTIONS:
            return self._intrinsic(_FUNCTIONS[function], *arguments)
        if function in (min, max, np.maximum):
            best, *others = self._alike(INT, *arguments)
            for other in others:  # as in Python, a NaN wins only if it comes first
                better = self._compare("lt" if function is min else "gt", other, best).text
                mask = f"<{LANES} x i1>" if best.type == QUAD else "i1"
                best = build.emit(f"select {mask} {better}, {other}, {best}", best.type)
            return best
        if function is gather:
            return self._gather(*arguments)
        if len(arguments) != 1:
            return None
        (only,) = arguments
        if function is len:
            return build.shape(only)[0]
        if function is abs and only.type == INT:
            return self._builtin(max, [only, self.operate(ast.Sub(), literal(0), only)])
        if function is abs:
            return self._intrinsic("fabs", only)
        if function is int and only.type == FLOAT:
            return build.intrinsic("llvm.fptosi.sat.i64.f64", INT, only)
        if function in (int, float, bool, quad):
            return build.convert(only, Type(function.__name__))
        if function is math.isnan:
            return self._compare("ne", only, only)
        if function is math.isfinite:
            return self._compare("lt", self._intrinsic("fabs", only), literal(math.inf))
        if function is lanes:
            length = build.product(build.shape(only)[0], literal(LANES))
            return build.gather(Type("float", 1), build.address(only), length)
        return None
