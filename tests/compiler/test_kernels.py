"""Kernels give the same answers in every build, and Python is the reference."""

import math
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lepisme.compiler.cache import cached
from lepisme.compiler.calling import BUILDS, compiled, running_time
from lepisme.compiler.language import (
    Indices,
    KernelError,
    Matrix,
    Quads,
    Vector,
    gather,
    lanes,
    quad,
    zero_quads,
)
from lepisme.compiler.routines import Interruption, routines

WEIGHTS = np.array([[1.0, 2.0], [3.0, 5.0]])
LIMIT = 3


@pytest.fixture(params=BUILDS)
def build(request, monkeypatch):
    monkeypatch.setenv("LEPISME_KERNELS", request.param)


def extremes(values: Vector) -> tuple[float, int]:
    least, where = math.inf, -1
    for index in range(len(values) - 1, -1, -1):
        if values[index] < least and not math.isnan(values[index]):
            least, where = values[index], index
    return least, where


def medley(table: Matrix, picks: Indices, x: float, count: int) -> float:
    total = 0.0
    for row in table[1:]:
        least, where = extremes(row[:LIMIT])
        total += least * where + WEIGHTS[where % 2, where // 2]
    for pick in picks:
        if pick == 1:
            continue
        if 4 < pick <= 6 or (pick & 8 and x > 0):
            break
        total -= (-pick if pick > 2 else abs(pick - 3)) / 7
    while count > 0:
        total, count = total + max(x, 0.1, count >> 1) ** 1.5 - min(count, 2), count - 1
    table[0, :2] = table[1, 1:3]
    table[2] = 1.5
    return total + math.sqrt(abs(x)) + np.floor(x) + int(x) + math.isfinite(x) + table.shape[1]


@pytest.mark.parametrize("seed", range(5))
def test_a_kernel_does_what_python_does(build, seed):
    random = np.random.default_rng(seed)
    table, picks, x = random.normal(size=(4, 5)), random.integers(0, 10, 6), 3 * random.normal()
    table[1, 0] = np.nan
    ours, theirs = table.copy(), table.copy()
    assert compiled(medley)(ours, picks, x, seed) == pytest.approx(medley(theirs, picks, x, seed), rel=1e-14)
    assert_allclose(ours, theirs, rtol=0)


def blend(a: Quads, b: Quads) -> float:
    total = quad(0.0)
    for i in range(len(a)):
        a[i] += np.maximum(abs(b[i]), a[i]) / 2 - 1
        total = total + a[i] * b[i]
    a[0, 2] = lanes(b)[5]
    a[1] = gather(lanes(b)[:7], 5)
    return total.sum() + total[1] + (0 * total).any()


def test_quads_work_lane_by_lane(build):
    a, b = np.random.default_rng(0).normal(size=(2, 3, 4))
    ours = zero_quads(3)
    ours[:] = a
    assert compiled(blend)(ours, b) == pytest.approx(blend(a, b))
    assert_allclose(ours, a)


@dataclass
class Account:
    balance: Vector
    calls: int = 0
    closed: bool = False


@dataclass
class Bank:
    accounts: tuple[Account, ...]
    interest: Callable[[Vector, Vector], None]


def withdraw(account: Account, amount: float) -> None:
    account.calls += 1
    if account.balance[0] < amount:
        raise KernelError(10 + account.calls)
    account.balance[0] -= amount


def collect(bank: Bank, amount: float) -> bool:
    for account in bank.accounts:
        bank.interest(account.balance, account.balance)
        try:
            withdraw(account, amount)
        except KernelError as error:
            if error.code > 12:
                raise
            account.closed = True
            withdraw(account, 1.0)
    return bank.accounts[1].closed


def test_records_routines_and_errors(build):
    x = ca.SX.sym("x")
    bank = Bank(
        (Account(np.array([9.0])), Account(np.array([0.6]))), *routines([ca.Function("f", [x], [2 * x])])
    )
    assert compiled(collect)(bank, 5.0) is True
    assert [account.balance[0] for account in bank.accounts] == pytest.approx([13, 0.2])
    with pytest.raises(KernelError) as caught:
        compiled(collect)(bank, 5.0)
    assert caught.value.code == 13


def reach(values: Vector, index: int) -> float:
    try:
        return values[index]
    except KernelError:
        return 0.0


@pytest.mark.parametrize("index", [3, -1])
def test_the_checked_build_stops_at_a_wrong_index(monkeypatch, index):
    monkeypatch.setenv("LEPISME_KERNELS", "checked")
    with pytest.raises(IndexError):
        compiled(reach)(np.zeros(3), index)


@pytest.mark.parametrize("array", [np.zeros(3, int), np.zeros((3, 1)), np.zeros(6)[::2], np.zeros(3, "f4")])
def test_an_array_of_another_layout_is_refused(monkeypatch, array):
    monkeypatch.setenv("LEPISME_KERNELS", "fast")
    with pytest.raises(TypeError, match="contiguous array of float"):
        compiled(reach)(array, 0)


def allocates(count: int) -> int:
    return len([count])


def narrows(x: float) -> int:
    count = 0
    count += x
    return count


@pytest.mark.parametrize("kernel", [allocates, narrows])
def test_what_cannot_be_compiled_is_refused_with_its_line(monkeypatch, kernel):
    monkeypatch.setenv("LEPISME_KERNELS", "fast")
    with pytest.raises(SyntaxError, match=r"test_kernels\.py, line \d+"):
        compiled(kernel)


def test_formulas_match_casadi_also_where_they_are_undefined():
    x = ca.SX.sym("x", 2)
    a, b = x[0], x[1]
    unary = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sqrt fabs floor ceil sign"
    binary = "fmin fmax fmod atan2 power logic_and logic_or lt le eq ne"
    formulas = [getattr(ca, name)(a) for name in unary.split()] + [
        getattr(ca, n)(a, b) for n in binary.split()
    ]
    formulas = ca.vertcat(*formulas, -a, a * a, 1 / a, a + a, a**2.5, ca.if_else(a, b, 2), ca.logic_not(a), 7)
    function = ca.Function("f", [x], [formulas, ca.jacobian(formulas, x)])
    (routine,), found = routines([function]), np.zeros(function.nnz_out())
    for point in [(0.3, 1.7), (-2.5, 0.5), (0, 0), (2, 2), (np.nan, 1), (np.inf, -1)]:
        routine(np.array(point, dtype=float), found)
        assert_allclose(found, np.concatenate([part.nonzeros() for part in function(point)]), rtol=1e-14)


@dataclass
class Waiting:
    interruption: Callable[[], int]


def wait(waiting: Waiting) -> int:
    rounds = 1
    while not waiting.interruption():
        rounds += 1
    return rounds


def test_an_exception_of_a_check_stops_the_kernel_and_is_kept(build):
    interruption, left = Interruption(), iter(range(3))
    interruption.check = lambda: 1 / (2 - next(left))
    assert compiled(wait)(Waiting(interruption)) == 3
    with pytest.raises(ZeroDivisionError):
        interruption.reraise()
    interruption.reraise()


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("LEPISME_CACHE", str(tmp_path / "cache"))
    assert cached(b"key", lambda: b"code") == b"code"
    assert cached(b"key", lambda: b"made again") == b"code"
    (file,) = (tmp_path / "cache").iterdir()
    for damaged in (b"", file.read_bytes()[:-1], file.read_bytes().replace(b"code", b"coda")):
        file.write_bytes(damaged)
        assert cached(b"key", lambda: b"made again") == b"made again"
    monkeypatch.setenv("LEPISME_CACHE", str(file / "below a file"))
    assert cached(b"key", lambda: b"code") == b"code"


def test_two_processes_fill_one_cache_and_a_changed_constant_is_noticed(tmp_path):
    (tmp_path / "limits.py").write_text("import os\nFACTOR = int(os.environ['FACTOR'])")
    script = tmp_path / "script.py"
    script.write_text(
        "from limits import FACTOR\nfrom lepisme.compiler.calling import compiled\n"
        "def scaled(x: int) -> int:\n    return FACTOR * x\nprint(compiled(scaled)(7))"
    )

    def start(factor):
        settings = {"LEPISME_CACHE": str(tmp_path / "cache"), "LEPISME_KERNELS": "fast", "FACTOR": factor}
        return subprocess.Popen([sys.executable, script], env=os.environ | settings, stdout=subprocess.PIPE)

    assert [int(process.communicate()[0]) for process in [start("2"), start("2")]] == [14, 14]
    assert len(list((tmp_path / "cache").iterdir())) == 1
    assert int(start("3").communicate()[0]) == 21


def doubled(value: float) -> float:
    return 2 * value


def test_making_a_kernel_does_not_count_as_the_cost_of_running_it(monkeypatch):
    now = [0.0]

    def slowly(key, make):
        now[0] += 100
        return make()

    monkeypatch.setenv("LEPISME_KERNELS", "fast")
    monkeypatch.setattr("lepisme.compiler.cache.cached", slowly)
    monkeypatch.setattr("lepisme.compiler.calling._making", [])
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    assert compiled(doubled)(2.0) == 4
    now[0] += 1
    assert running_time() == 1
