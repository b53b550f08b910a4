import known_solutions as known
import numpy as np
import pytest

from mpi_tdse.analysis.convergence.probes import roughness
from mpi_tdse.analysis.convergence.runs import resample
from mpi_tdse.analysis.convergence.study import converge
from mpi_tdse.case import Case
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition

pytestmark = pytest.mark.mpi


def grid(points, boundary):
    x, y = (known.axis(np.pi, count, boundary=boundary) for count in points)
    return Case(grid={"x": x, "y": y})


def sampled(function, case, comm):
    x, y = (axis.coordinates() for axis in case.axes)
    return function(x[Decomposition(comm, case.shape).rows, None], y) + 0j


@pytest.mark.parametrize("points", [(3, 7), (29, 22), (95, 80)])
@pytest.mark.parametrize(
    ("boundary", "function"),
    [
        ("periodic", lambda x, y: np.exp(np.sin(x + y) + 2j * y)),
        ("wall", lambda x, y: np.sin(2 * x) * np.sin(y) * np.exp(1j * np.cos(x) * np.cos(y))),
        ("zero", lambda x, y: np.exp(-3 * x**2 - 3 * y**2 + 1j * x * y)),
    ],
)
def test_a_smooth_function_is_found_between_the_points(boundary, function, points):
    comm, source, target = Communicator(), grid((61, 58), boundary), grid(points, boundary)
    found = resample(
        sampled(function, source, comm), Decomposition(comm, source.shape), source.axes, target.axes
    )
    np.testing.assert_allclose(found, sampled(function, target, comm), rtol=0, atol=1e-9)


def test_shared_points_are_copied_exactly():
    comm, source, target = Communicator(), grid((13, 9), "zero"), grid((7, 5), "zero")
    whole = np.random.default_rng(1).normal(size=source.shape) + 0j
    decomposition = Decomposition(comm, source.shape)
    found = resample(whole[decomposition.rows], decomposition, source.axes, target.axes)
    assert np.array_equal(found, whole[::2, ::2][Decomposition(comm, target.shape).rows])


@pytest.mark.parametrize(
    ("potential", "is_rough"),
    [("x > 0.01", True), ("abs(y - 1)", True), ("tanh(x * y / 2)", False), ("x^4 + y", False)],
)
def test_rough_fields_are_told_from_smooth_ones(potential, is_rough):
    case = known.rotated().replace({"equation.potential": potential})
    assert bool(roughness(case, Communicator())) == is_rough


@pytest.mark.long
def test_a_study_on_all_ranks_matches_one_on_each_alone():
    from mpi4py import MPI

    case = known.rotated().replace({"grid.x.points": 22, "grid.y.points": 25, "time.steps": 2})
    together, alone = converge(case, 1e-3), converge(case, 1e-3, comm=MPI.COMM_SELF)
    assert together.parts == pytest.approx(alone.parts, rel=1e-6, abs=1e-10)
    assert together.better == alone.better
    assert together.better is not None
