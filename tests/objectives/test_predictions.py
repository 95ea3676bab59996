import numpy as np
import pytest

from lepisme.formats.options import read_problem
from lepisme.objectives.predictions import Predictions
from lepisme.simulation.trajectory import IntegrationError, Tolerances
from tests.petab_problems import write_problem

ACCURACY = Tolerances(1e-10, 1e-5, 100_000)
PARAMETERS = "parameterId,lowerBound,upperBound,nominalValue,estimate\n"


def relaxed(a, b, k1, k2, t):
    """A and B after a time."""
    rest = (a + b) * k2 / (k1 + k2)
    left = rest + (a - rest) * np.exp(-(k1 + k2) * t)
    return left, a + b - left


def check(path, exact):
    """Compare values and noise parameters with a closed form, and their Jacobians by complex steps."""
    problem = read_problem(path, purpose="fit")
    predictions, point = Predictions(problem), np.array([problem.model.value(n) for n in problem.names])
    found, order = predictions(point, ACCURACY, True), np.argsort(predictions.errors.rows)
    slopes = np.stack([np.imag(exact(*(point + 1e-30j * unit))) / 1e-30 for unit in np.eye(len(point))], -1)
    assert np.array(found[:2])[:, order] == pytest.approx(np.array(exact(*point)), rel=1e-7)
    assert np.array(found[2:4])[:, order] == pytest.approx(slopes, rel=1e-6, abs=1e-7)
    assert predictions(point, ACCURACY).y == pytest.approx(found.y, rel=1e-7)


def test_pre_equilibration_steady_states_and_overrides(tmp_path):
    path = write_problem(
        tmp_path,
        parameters=f"{PARAMETERS}k2,0,9,0.6,1\na0,0,9,2,1\nslow,0,9,0.3,1\ndose,0,9,4,1\ns,0,9,1.5,1\ne,0,9,0.1,1",
        conditions="conditionId,k1,B\nrest,slow,\nkick,,dose\nfast,3,NaN",
        observables="observableId,observableFormula,noiseFormula\n"
        "y,observableParameter1_y*A,noiseParameter1_y + noiseParameter2_y*y",
        measurements="observableId,preequilibrationConditionId,simulationConditionId,time,measurement,"
        "observableParameters,noiseParameters\ny,rest,kick,inf,1,s,0.2;e\ny,rest,fast,0.5,1,2,e;0.3\n"
        "y,rest,kick,1,1,s,0.4;e\ny,,rest,1,1,s,1;2\ny,rest,kick,0,1,2,e;e",
    )

    def exact(k2, a0, slow, dose, s, e):
        a, b = relaxed(a0, 0, slow, k2, 1e3)
        y = [s * relaxed(a, dose, 0.8, k2, 1e3)[0], 2 * relaxed(a, b, 3, k2, 0.5)[0]]
        y += [s * relaxed(a, dose, 0.8, k2, 1)[0], s * relaxed(a0, 0, slow, k2, 1)[0], 2 * a]
        return y, [0.2 + e * y[0], e + 0.3 * y[1], 0.4 + e * y[2], 1 + 2 * y[3], e + e * y[4]]

    check(path, exact)


def test_periods_change_states_and_constants_at_once(tmp_path):
    path = write_problem(
        tmp_path,
        2,
        parameters=f"{PARAMETERS}k2,0,9,0.6,true\na0,0,9,2,true\ndose,0,9,4,true",
        conditions="conditionId,targetId,targetValue\nswap,A,B + dose\nswap,B,A\nswap,k1,k1*A\nagain,A,A + 1",
        experiments="experimentId,time,conditionId\ne,-1,\ne,1,swap\ne,2,again\nlate,1,",
        observables="observableId,observableFormula,noiseFormula\ny,A,k1",
        measurements="observableId,experimentId,time,measurement\ny,e,0,1\ny,e,1,1\ny,e,3,1\ny,late,2,1",
    )

    def exact(k2, a0, dose):
        a, b = relaxed(a0, 0, 0.8, k2, 2)
        c, d = relaxed(b + dose, a, 0.8 * a, k2, 1)
        first = relaxed(a0, 0, 0.8, k2, 1)[0]
        return [first, b + dose, relaxed(c + 1, d, 0.8 * a, k2, 1)[0], first], [0.8, 0.8 * a, 0.8 * a, 0.8]

    check(path, exact)


def test_an_event_that_has_fired_stays_quiet_in_the_next_period(tmp_path):
    path = write_problem(
        tmp_path,
        2,
        model="A' = k2\nA(0) = a0\nwhen A > 3: A += 10\nk2 = 1\na0 = 1",
        parameters=f"{PARAMETERS}k2,0,9,1,true\na0,0,9,2,true",
        conditions="conditionId,targetId,targetValue\nc,A,2*A",
        experiments="experimentId,time,conditionId\ne,0,\ne,2,c",
        measurements="observableId,experimentId,time,measurement\ny,e,3,1",
    )
    check(path, lambda k2, a0: ([2 * (a0 + 2 * k2 + 10) + k2], [0.5]))


STEADY = "observableId,simulationConditionId,time,measurement\ny,c,inf,1"


@pytest.mark.parametrize("pace", ["1e-9", "1", "1e4"])
def test_a_steady_state_is_waited_for_at_any_pace(tmp_path, pace):
    model = f"A' = {pace}*(k2 - A^2)\nA(0) = a0\nk2 = 1\na0 = 1"
    check(write_problem(tmp_path, model=model, measurements=STEADY), lambda k2, a0: ([k2**0.5], [0.5]))


@pytest.mark.parametrize("rate", ["k2", "1e-11*k2", "k2*A"])
def test_a_drift_is_no_steady_state(tmp_path, rate):
    path = write_problem(tmp_path, model=f"A' = {rate}\nA(0) = a0\nk2 = 1\na0 = 1", measurements=STEADY)
    with pytest.raises(IntegrationError):
        Predictions(read_problem(path, purpose="fit"))(np.array([0.6, 2.0]), Tolerances())
