"""Calling a kernel from Python. Types and layouts are checked here, since machine code checks nothing.

A record is copied for machine code once, at its first use. Its arrays are shared, so results belong in
those: its plain numbers are the kernel's own from then on.
"""

import ctypes
import inspect
import os
import struct
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from lepisme.compiler.language import LANES, KernelError
from lepisme.compiler.layout import BOOL, FLOAT, INT, NONE, Type, fields, signature

P = ParamSpec("P")
R = TypeVar("R")

# "checked" also tests every index, and "python" compiles no kernel. Both are for tests and debugging.
BUILDS = ("fast", "checked", "python")

_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)  # such a call releases the GIL
_ANSWER = ctypes.c_int64 * 2
_FLOATS, _INTEGERS = np.dtype(np.float64), np.dtype(np.int64)
_PLAIN = {INT: int, BOOL: bool}
_LOCK = threading.Lock()
_making: list[float] = []  # the seconds that each kernel took to compile or to load


def running_time() -> float:
    """A clock that stands still while kernels are made, which tells what the same work will cost again."""
    return time.monotonic() - sum(_making)


def compiled(kernel: Callable[P, R]) -> Callable[P, R]:
    """A kernel as machine code, which takes its arguments by position. It returns a number, or nothing."""
    bind = _binder(kernel)
    return cast(Callable[P, R], lambda *arguments: bind(*arguments)())


def prepared(kernel: Callable[P, R], *arguments: P.args, **_: P.kwargs) -> Callable[[], R]:
    """A call that is checked once, and can then be made again and again at next to no cost."""
    return cast(Callable[[], R], _binder(kernel)(*arguments))


def _binder(kernel: Callable[..., Any]) -> Callable[..., Callable[[], Any]]:
    build = os.environ.get("LEPISME_KERNELS") or "fast"
    if build not in BUILDS:
        raise ValueError(f"LEPISME_KERNELS must be one of {', '.join(BUILDS)}")
    if build == "python":
        return partial(partial, np.errstate(all="ignore")(kernel))
    with _LOCK:
        return _native(kernel, build)


@cache
def _native(kernel: Callable[..., Any], build: str) -> Callable[..., Callable[[], Any]]:
    from lepisme.compiler.cache import cached
    from lepisme.compiler.machine import Library, assemble, identity

    def make() -> bytes:
        from lepisme.compiler.statements import translate

        return assemble(translate(kernel, build == "checked"), optimised=True)

    key = f"{kernel.__module__}.{kernel.__name__} {build} {identity()}".encode() + _sources(kernel)
    begun = time.monotonic()
    library = Library(cached(key, make))
    _making.append(time.monotonic() - begun)
    function, (arguments, result) = _ENTRY(library.address("entry")), signature(kernel)
    kinds = list(arguments.values())
    pack = struct.Struct(_format(kinds)).pack

    def call(block: bytes, answer: Any, *kept: Any) -> Any:
        function(block, answer)
        if status := answer[0]:
            raise KernelError(status) if status > 0 else IndexError(f"{kernel.__name__} left an array")
        if result is NONE:
            return None
        return ctypes.c_double.from_buffer(answer, 8).value if result == FLOAT else _PLAIN[result](answer[1])

    def bind(*values: Any) -> Callable[[], Any]:
        words = list[Any]()
        for value, kind in zip(values, kinds, strict=True):
            words += _words(value, kind)
        return partial(call, pack(*words), _ANSWER(), values, library)

    return bind


def _sources(kernel: Callable[..., Any]) -> bytes:
    """The compiler's files, those of every kernel and record that a kernel reaches, and their constants."""
    files, constants = set(Path(__file__).parent.glob("*.py")), list[bytes]()
    pending: list[Any] = [kernel]
    seen = set()
    while pending:
        if (item := pending.pop()) in seen:
            continue
        seen.add(item)
        files.add(Path(inspect.getfile(item)))
        if not inspect.isfunction(item):
            pending += _records([kind for _, kind in fields(item).values()])
            continue
        pending += _records(list(signature(item)[0].values()))
        for used in map(item.__globals__.get, item.__code__.co_names):
            if inspect.isfunction(used) and used.__module__ != KernelError.__module__:
                pending.append(used)
            elif isinstance(used, int | float | np.ndarray):
                constants.append(np.asarray(used).tobytes())
    return b"".join([*(file.read_bytes() for file in sorted(files)), *constants])


def _records(kinds: list[Type]) -> Iterator[Any]:
    return (kind.detail for kind in kinds if kind.kind == "record")


def _format(kinds: list[Type]) -> str:
    return "=" + "".join("d" if kind == FLOAT else "q" * kind.words for kind in kinds)


def _words(value: Any, kind: Type) -> tuple[Any, ...]:
    """A value as it lies in a record. Of a tuple of records, `value` is the array of their addresses."""
    if not kind.rank:
        if kind.kind != "record":
            return (value.address if kind.kind == "routine" else value,)
        if type(value) is not kind.detail:
            raise TypeError(f"a kernel needs a {kind.detail.__name__}, and got a {type(value).__name__}")
        return (vars(value).get("_address") or _pack(value),)
    shape = value.shape
    if (
        value.dtype != (_FLOATS if kind.kind in ("float", "quad") else _INTEGERS)
        or len(shape) < kind.rank
        or shape[kind.rank :] != ((LANES,) if kind.kind == "quad" else ())
        or not value.flags.c_contiguous
    ):
        raise TypeError(
            f"a kernel needs a contiguous array of {kind.kind} with {kind.rank} axes, "
            f"and got one of {value.dtype} with the shape {shape} and the strides {value.strides}"
        )
    try:
        address = ctypes.addressof(ctypes.c_char.from_buffer(value))
    except (TypeError, ValueError):  # that is three times as fast, but refuses what is empty or read-only
        address = value.ctypes.data
    return address, *shape[: kind.rank]


def _pack(record: Any) -> int:
    """Copy a record for machine code. It keeps alive all that the copy points to."""
    layout, words, kept = fields(record.__class__), list[Any](), list[Any]()
    for name, (_, kind) in layout.items():
        kept.append(value := getattr(record, name))
        if kind.rank and kind.kind == "record":
            kept.append(value := np.array([_words(one, kind.element)[0] for one in value], dtype=np.int64))
        words += _words(value, kind)
    memory = ctypes.create_string_buffer(struct.pack(_format([kind for _, kind in layout.values()]), *words))
    vars(record).update(_address=ctypes.addressof(memory), _kept=(memory, kept))
    return ctypes.addressof(memory)
