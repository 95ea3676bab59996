"""What a kernel may use. A *kernel* is a typed Python function that also runs as machine code.

Its values are `int`, `float`, `bool`, the arrays below, records, tuples of these, and a `Quad`: four floats
that the processor works on at once. A *record* is a dataclass of such values. A field may also hold a tuple
of records, or a `Callable` that has an `address`.

It may use arithmetic, comparisons, `if`, `while`, `for` over a range or an array, other kernels, the numbers
and arrays of its module, `len`, `abs`, `min`, `max`, `int`, `float`, and the usual functions of `math`. It
may index an array, slice its first axis, and fill or copy one by `a[:] = b`. It may raise and catch
`KernelError`. It allocates nothing, and does not call itself.

Three things differ from Python. An index is never negative, and a slice stays within its array. A name keeps
the type of its first value. And a `Quad` read from an array is a copy, where NumPy gives a view: do not keep
one across a change to its array.
"""

import math
from collections.abc import Iterable
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

LANES = 4

# Each names its elements and its number of axes. To NumPy, an array of quads has one axis more.
Quad: TypeAlias = Annotated[NDArray[np.float64], "quad", 0]
Quads: TypeAlias = Annotated[NDArray[np.float64], "quad", 1]
QuadMatrix: TypeAlias = Annotated[NDArray[np.float64], "quad", 2]
QuadTensor: TypeAlias = Annotated[NDArray[np.float64], "quad", 3]
Vector: TypeAlias = Annotated[NDArray[np.float64], "float", 1]
Matrix: TypeAlias = Annotated[NDArray[np.float64], "float", 2]
Tensor: TypeAlias = Annotated[NDArray[np.float64], "float", 3]
Indices: TypeAlias = Annotated[NDArray[np.int64], "int", 1]
IndexMatrix: TypeAlias = Annotated[NDArray[np.int64], "int", 2]


class KernelError(Exception):
    """A kernel has given up. The code is positive, and its meaning is the kernel's own."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def quad(value: float) -> Quad:
    """A number in every lane. A quad has arithmetic, `abs`, `np.maximum`, `sum()`, `any()` and indexing."""
    return np.full(LANES, value)


def gather(values: Vector, first: int) -> Quad:
    """Four floats in a row, with zeros beyond the last. It is the fast way if they were just written."""
    return np.pad(values[first : first + LANES], (0, LANES))[:LANES]


def lanes(quads: Quads) -> Vector:
    """The same memory, as floats."""
    return quads.reshape(-1)


def indices(values: Iterable[int]) -> Indices:
    """Whole numbers or flags, as a kernel takes them."""
    return np.array(list(values), np.int64)


def zero_quads(*shape: int) -> NDArray[np.float64]:
    """An array of quads for a kernel to work in, placed so that none straddles two lines of the cache."""
    size = LANES * math.prod(shape)
    memory = np.zeros(size + LANES)
    first = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[first : first + size].reshape(*shape, LANES)
