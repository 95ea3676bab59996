"""A kernel, and all the kernels that it calls, as a module in LLVM's language."""

import ast
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from lepisme.compiler.builder import METADATA, Builder, Place, Value, literal
from lepisme.compiler.expressions import Callee, Expressions
from lepisme.compiler.language import KernelError
from lepisme.compiler.layout import BOOL, INT, NONE, Type, signature

_LONGEST_INLINED = 150  # instructions: to copy a longer kernel into its callers costs more than it gains


def translate(kernel: Callable[..., Any], checked: bool) -> str:
    """A module whose `entry` reads the arguments from one block of words, and answers in another.

    The answer is the status, which is zero unless a code was raised, and then the result.
    """
    module = _Module(checked)
    callee, build = module.callee(kernel), Builder(checked)
    arguments, word = ["ptr %status"], 0
    for kind in callee.arguments:
        arguments.append(str(build.load(build.word("%arguments", word, kind, "fixed"))))
        word += kind.words
    build.lines.append("store i64 0, ptr %status")
    result = build.emit(f"call {callee.result.llvm} @{callee.name}({', '.join(arguments)})", callee.result)
    if callee.result != NONE:
        result = build.convert(result, INT) if result.type == BOOL else result
        build.store(build.word("%status", 1, result.type, "variable"), result)
    entry = build.finish("define void @entry(ptr %arguments, ptr %status)", NONE)
    return "\n".join([*sorted(module.declarations), *module.functions, entry, METADATA])


class _Module:
    def __init__(self, checked: bool) -> None:
        self._checked = checked
        self._definitions = cache(_definitions)
        self.declarations: set[str] = set()
        self.functions: list[str] = []
        self.callee = cache(self._translate)

    def _translate(self, kernel: Any) -> Callee:
        if not inspect.isfunction(kernel):
            raise TypeError(f"a kernel cannot call {kernel}")
        (arguments, result), build = signature(kernel), Builder(self._checked)
        expressions = Expressions(build, kernel.__globals__, self.callee)
        body = _Statements(build, expressions, result, kernel.__code__.co_filename)
        given = {name: Value(f"%given.{index}", kind) for index, (name, kind) in enumerate(arguments.items())}
        for name, value in given.items():
            body.assign(ast.Name(name), value)
        body.block(self._definitions(inspect.getmodule(kernel))[kernel.__name__].body)
        name = f"{kernel.__name__}.{len(self.functions)}"
        listed = ", ".join(["ptr noalias %status", *map(str, given.values())])
        # Without "no-builtins", short loops that fill or copy would become calls to the C library.
        traits = 'nounwind "no-builtins"' + " noinline" * (len(build.lines) > _LONGEST_INLINED)
        self.functions.append(
            build.finish(f"define internal {result.llvm} @{name}({listed}) {traits}", result)
        )
        self.declarations |= build.declarations
        return Callee(name, list(arguments.values()), result, build.raises)


def _definitions(module: Any) -> dict[str, ast.FunctionDef]:
    nodes = ast.parse(inspect.getsource(module)).body
    return {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}


class _Statements:
    def __init__(self, build: Builder, expressions: Expressions, result: Type, file: str) -> None:
        self._build, self._expressions, self._result, self._file = build, expressions, result, file
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go
        self._caught: list[Value] = []  # the codes that are being handled

    def block(self, nodes: list[ast.stmt]) -> None:
        for node in nodes:
            try:
                self._statement(node)
            except (TypeError, KeyError, ValueError) as error:
                raise SyntaxError(f"{self._file}, line {node.lineno}: {error}") from error

    def _statement(self, node: ast.stmt) -> None:
        build, expressions = self._build, self._expressions
        match node:
            case ast.Pass() | ast.Expr(value=ast.Constant()):
                pass
            case ast.Expr(value=value):
                expressions.value(value)
            case ast.Assign(targets=targets, value=value):
                result = expressions.value(value)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self.assign(target, expressions.value(value))
            case ast.AugAssign(target=target, op=operator, value=value):
                place = self._place(target)
                if place.type.kind == "quad" and place.region == "variable":
                    raise TypeError("in Python, this would also change the array that the quad came from")
                build.store(place, expressions.operate(operator, build.load(place), expressions.value(value)))
            case ast.Return(value=value):
                build.leave(f"ret {expressions.value(value, self._result) if value else 'void'}")
            case ast.If(test=test, body=body, orelse=otherwise):
                other, end = build.name(), build.name()
                build.jump_unless(expressions.truth(test), other)
                self.block(body)
                build.jump(end, other)
                self.block(otherwise)
                build.jump(end, end)
            case ast.While(test=test, body=body, orelse=[]):
                again, end = build.name(), build.name()
                build.jump(again, again)
                build.jump_unless(expressions.truth(test), end)
                self._loop(body, again, end)
                build.jump(again, end)
            case ast.For(orelse=[]):
                self._for(node)
            case ast.Continue() | ast.Break():
                build.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Raise(exc=ast.Call(func=kind, args=[code])) if expressions.outer(kind) is KernelError:
                self._raise(expressions.value(code, INT))
            case ast.Raise(exc=None) if self._caught:
                self._raise(self._caught[-1])
            case ast.Try(handlers=[ast.ExceptHandler(type=ast.expr() as kind)], finalbody=[]) if (
                expressions.outer(kind) is KernelError
            ):
                self._try(node)
            case _:
                raise TypeError(f"a kernel cannot use {ast.unparse(node).splitlines()[0]}")

    def _place(self, target: ast.expr) -> Place:
        if not isinstance(place := self._expressions.place(target), Place):
            raise TypeError(f"a kernel cannot assign to {ast.unparse(target)}")
        return place

    def assign(self, target: ast.expr, value: Value) -> None:
        build, variables = self._build, self._expressions.variables
        if isinstance(target, ast.Tuple):
            for index, (part, kind) in enumerate(zip(target.elts, value.type.detail, strict=True)):
                self.assign(part, build.emit(f"extractvalue {value}, {index}", kind))
            return
        if isinstance(target, ast.Name) and target.id not in variables:
            variables[target.id] = build.variable(value.type)
        place = self._expressions.place(target)
        if isinstance(place, Place):
            build.store(place, value)
            return
        array, source = build.flat(place), build.flat(value) if value.type.rank else None
        if source is not None:
            for lengths in zip(build.shape(place), build.shape(value), strict=True):
                build.require("eq", *lengths)
        with build.counting(literal(0), build.shape(array)[0]) as (count, _, _):
            destination = build.item(array, count)
            assert isinstance(destination, Place)
            build.store(destination, value if source is None else self._entry(source, count))

    def _entry(self, array: Value, index: Value) -> Value:
        found = self._build.item(array, index)
        return self._build.load(found) if isinstance(found, Place) else found

    def _loop(self, body: list[ast.stmt], onward: str, end: str) -> None:
        self._loops.append((onward, end))
        self.block(body)
        self._loops.pop()

    def _for(self, node: ast.For) -> None:
        expressions, over, array, step = self._expressions, node.iter, None, 1
        if isinstance(over, ast.Call) and expressions.outer(over.func) is range:
            limits = [expressions.value(limit, INT) for limit in over.args[:2]]
            step = ast.literal_eval(over.args[2]) if over.args[2:] else 1
        else:
            limits = self._build.shape(array := expressions.value(over))[:1]
        start, stop = [literal(0), *limits][-2:]
        with self._build.counting(start, stop, step) as (count, onward, end):
            self.assign(node.target, count if array is None else self._entry(array, count))
            self._loop(node.body, onward, end)

    def _raise(self, code: Value) -> None:
        self._build.lines.append(f"store {code}, ptr %status")
        self._build.raises = True
        self._build.jump(self._build.handler)

    def _try(self, node: ast.Try) -> None:
        build = self._build
        outer, caught, end = build.handler, build.name(), build.name()
        build.handler = caught
        self.block(node.body)
        build.handler = outer
        self.block(node.orelse)
        build.jump(end, caught)
        status = build.emit("load i64, ptr %status", INT)
        build.jump_unless(
            build.emit(f"icmp sgt {status}, 0", BOOL), "unwind"
        )  # a wrong index is never caught
        build.lines.append("store i64 0, ptr %status")
        if name := node.handlers[0].name:
            self.assign(ast.Name(name), status)
        self._caught.append(status)
        self.block(node.handlers[0].body)
        self._caught.pop()
        build.jump(end, end)
