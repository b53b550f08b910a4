"""An earlier result as a field of a new case."""

import numpy as np
import pytest

from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.simulation.loop import Simulation
from mpi_tdse.storage.results import write_states

CASE = Case(
    grid={"x": {"min": -6, "max": 6, "points": 31}, "y": {"min": -5, "max": 6, "points": 27}},
    equation={"potential": "(x^2 + y^2 + x*y/2)/2", "initial": "exp(-(x - 1)^2/2 - y^2/2 + i*y)"},
    time={"end": 0.2, "steps": 4},
)


def read(path, key="initial", changes=None, **options):
    case = CASE.replace({f"equation.{key}": {"file": path, **options}, **(changes or {})})
    return sampler(case, key, slice(5, 20))(0)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("earlier") / "run.h5"
    return path, [state.gather().copy() for state in Simulation(CASE, path)]


def test_the_last_snapshot_is_taken_unless_another_is_named(earlier):
    path, states = earlier
    assert (read(path) == states[-1][5:20]).all()
    assert (read(path, index=1) == states[1][5:20]).all()
    with pytest.raises(InputError, match="has 5 entries"):
        read(path, index=5)


def test_as_a_potential_it_gives_its_potential(earlier):
    assert (read(earlier[0], "potential") == sampler(CASE, "potential", slice(5, 20))(0)).all()


def test_two_halves_make_the_whole_run(earlier):
    path, states = earlier
    half = {"equation.initial": {"file": path, "index": 2}, "time.end": 0.1, "time.steps": 2}
    last = [state.gather().copy() for state in Simulation(CASE.replace(half))][-1]
    np.testing.assert_allclose(last, states[-1], atol=1e-11)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.y.points": 28}, "has 27 points in y from -5 to 6, but this grid has 28"),
        ({"grid.x.max": 7}, "but this grid has 31 from -6 to 7"),
        ({"grid.x.boundary": "periodic"}, "Use the same grid"),
        ({"grid.y": None, "equation.potential": 0}, "is on a grid of x, y"),
    ],
)
def test_another_grid_is_refused(earlier, changes, message):
    with pytest.raises(InputError, match=message):
        read(earlier[0], changes=changes)


def test_a_thinned_result_is_refused(tmp_path):
    for _ in Simulation(CASE.replace({"output.stride": 2}), tmp_path / "thin.h5"):
        pass
    with pytest.raises(InputError, match=r"has 16 points in x.*output\.stride"):
        read(tmp_path / "thin.h5")


def test_an_unfinished_run_is_used_only_on_request(tmp_path):
    states = iter(Simulation(CASE, path := tmp_path / "stopped.h5"))
    _, second = next(states), next(states).gather().copy()
    states.close()
    with pytest.raises(InputError, match="is unfinished"):
        read(path)
    assert (read(path, index=-1) == second[5:20]).all()


def test_stationary_states_give_the_lowest(earlier, tmp_path):
    states, path = earlier[1][:2], tmp_path / "ground.h5"
    decomposition, values = (
        Decomposition(Communicator(), CASE.shape),
        {"energy": np.array([1.0, 2.0])},
    )
    write_states(path, CASE, decomposition, states, np.zeros(CASE.shape), values, False)
    assert (read(path) == states[0][5:20]).all()
    assert (read(path, index=1) == states[1][5:20]).all()
