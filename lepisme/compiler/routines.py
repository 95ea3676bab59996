"""What kernels call by address: formulas as machine code, and the way back into Python."""

import ctypes
from collections.abc import Callable, Generator, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca

from lepisme.compiler.builder import literal
from lepisme.compiler.language import Vector
from lepisme.compiler.machine import Library, assemble

_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_LONGEST_BLOCK = 500  # instructions: LLVM's time grows faster than the length of a block


def _test(relation: str, right: str = "{b}") -> str:
    return f"{{r}}.t = fcmp {relation} double {{a}}, {right}\n{{r}} = uitofp i1 {{r}}.t to double"


def _both(connective: str) -> str:
    tests = "{r}.a = fcmp une double {a}, 0.0\n{r}.b = fcmp une double {b}, 0.0\n"
    return tests + f"{{r}}.t = {connective} i1 {{r}}.a, {{r}}.b\n{{r}} = uitofp i1 {{r}}.t to double"


# The functions of the C library, and of LLVM, that have the meaning of CasADi's operations.
_UNARY = {name: name.lower() for name in "EXP LOG SIN COS TAN ASIN ACOS ATAN SINH COSH TANH".split()}  # noqa: SIM905
_UNARY |= {name: name.lower() for name in ("ASINH", "ACOSH", "ATANH", "ERF", "LOG1P", "EXPM1")}
_UNARY |= {name: f"llvm.{name.lower()}.f64" for name in ("SQRT", "FABS", "FLOOR", "CEIL")}
_BINARY = {name: name.lower() for name in ("POW", "FMOD", "ATAN2", "HYPOT", "REMAINDER")}
_BINARY |= {"CONSTPOW": "pow", "FMIN": "llvm.minnum.f64", "FMAX": "llvm.maxnum.f64"}
_BINARY |= {"COPYSIGN": "llvm.copysign.f64"}
_DECLARATIONS = "".join(f"declare double @{name}(double)\n" for name in _UNARY.values()) + "".join(
    f"declare double @{name}(double, double)\n" for name in dict.fromkeys(_BINARY.values())
)
_TEMPLATES = {
    **{name: f"{{r}} = f{name.lower()} double {{a}}, {{b}}" for name in ("ADD", "SUB", "MUL", "DIV")},
    **{name: f"{{r}} = call double @{call}(double {{a}})" for name, call in _UNARY.items()},
    **{name: f"{{r}} = call double @{call}(double {{a}}, double {{b}})" for name, call in _BINARY.items()},
    "ASSIGN": "{r} = fmul double {a}, 1.0",
    "NEG": "{r} = fmul double {a}, -1.0",
    "SQ": "{r} = fmul double {a}, {a}",
    "TWICE": "{r} = fadd double {a}, {a}",
    "INV": "{r} = fdiv double 1.0, {a}",
    "LT": _test("olt"),
    "LE": _test("ole"),
    "EQ": _test("oeq"),
    "NE": _test("une"),
    "NOT": _test("oeq", "0.0"),
    "AND": _both("and"),
    "OR": _both("or"),
    "IF_ELSE_ZERO": "{r}.t = fcmp une double {a}, 0.0\n{r} = select i1 {r}.t, double {b}, double 0.0",
    "SIGN": "{r}.t = fcmp one double {a}, 0.0\n"
    "{r}.s = call double @llvm.copysign.f64(double 1.0, double {a})\n"
    "{r} = select i1 {r}.t, double {r}.s, double {a}",
}
_OPERATIONS = {getattr(ca, f"OP_{name}"): template.format for name, template in _TEMPLATES.items()}


class Routine:
    """A function from one vector into another, as machine code."""

    def __init__(self, library: Library, name: str, sizes: tuple[int, int]) -> None:
        self._library, self._sizes, self.address = library, sizes, library.address(name)

    def __call__(self, given: Vector, results: Vector) -> None:
        for array, size in zip((given, results), self._sizes, strict=True):
            if array.dtype != float or array.size < size or not array.flags.c_contiguous:
                raise TypeError(f"a routine needs {size} contiguous floats")
        _ROUTINE(self.address)(given.ctypes.data, results.ctypes.data)


def routines(functions: Sequence[Any]) -> list[Routine]:
    """Compile CasADi functions of one dense argument. The nonzeros of their results are written in a row.

    Only operations and numbers are read, so no name that a user chose can reach the code.
    """
    texts = [_translate(function) for function in functions]
    names = {text: f"routine{index}" for index, text in enumerate(dict.fromkeys(texts))}
    heads = {text: f"define void @{name}(ptr %given, ptr %results) nounwind" for text, name in names.items()}
    library = _library("".join(f"{head} {{\n{text}\nret void\n}}\n" for text, head in heads.items()))
    return [
        Routine(library, names[t], (f.nnz_in(), f.nnz_out())) for t, f in zip(texts, functions, strict=True)
    ]


@lru_cache(maxsize=32)  # a fit and its report compile the same formulas
def _library(text: str) -> Library:
    return Library(assemble(_DECLARATIONS + text, optimised=False))


def _translate(function: Any) -> str:
    lines, work, offsets = list[str](), dict[int, str](), [0]
    for index in range(function.n_out()):
        offsets.append(offsets[-1] + function.nnz_out(index))
    for step in range(function.n_instructions()):
        operation, register = function.instruction_id(step), f"%r{step}"
        sources, target = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            lines.append(
                f"{register} = getelementptr double, ptr %results, i64 {offsets[target[0]] + target[1]}"
            )
            lines.append(f"store double {work[sources[0]]}, ptr {register}")
            continue
        if operation == ca.OP_CONST:
            register = literal(float(function.instruction_constant(step))).text
        elif operation == ca.OP_INPUT:
            lines.append(f"{register}.p = getelementptr double, ptr %given, i64 {sources[1]}")
            lines.append(f"{register} = load double, ptr {register}.p")
        else:
            lines.append(_OPERATIONS[operation](r=register, a=work[sources[0]], b=work[sources[-1]]))
        work[target[0]] = register
        if step % _LONGEST_BLOCK == _LONGEST_BLOCK - 1:
            lines.append(f"br label %b{step}\nb{step}:")
    return "\n".join(lines)


class Interruption:
    """A routine by which a long kernel lets Python handle signals and run a check. It says whether to stop.

    An exception cannot pass through machine code, so it is kept until the kernel has returned.
    """

    def __init__(self) -> None:
        self.check: Callable[[], None] = lambda: None
        self._raised: BaseException | None = None
        self._answers = self._watch()
        next(self._answers)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int64)(self._answers.__next__)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def __call__(self) -> int:
        return next(self._answers)

    def _watch(self) -> Generator[int, None, None]:
        # A pending signal is raised as soon as Python runs. A function would not be inside its `try` by then.
        while True:
            try:
                while True:
                    yield int(self._raised is not None)
                    self.check()
            except GeneratorExit:
                return
            except BaseException as error:
                self._raised = error

    def reraise(self) -> None:
        """Raise what made the kernel stop, if anything did."""
        raised, self._raised = self._raised, None
        if raised is not None:
            raise raised
