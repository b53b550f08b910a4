"""Sweeps on overlapping slabs, on pretended nodes, against one rank's whole lines."""

import numpy as np
import pytest
from oracle import box

import mpi_tdse
from mpi_tdse.parallel import launcher, routes
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.overlap_plan import OverlapPlan
from mpi_tdse.parallel.transpose_plan import TransposePlan
from mpi_tdse.parallel.work_array import WorkArray
from mpi_tdse.problem import Problem
from mpi_tdse.simulation.stepper import Stepper

NODES = {"each": lambda rank: rank, "uneven": lambda rank: min(rank, 1), "pairs": lambda r: r // 2}
LONG, WAVE = (30, 601), "exp(1j*pi*x/3) * (2 + cos(pi*x/15)) * exp(-y^2)"
CASES = {
    "plain": {},
    "ring": {"grid.x": {"min": -30, "max": 30, "points": 600, "boundary": "periodic"}},
    "layers": {"grid.x.boundary": "absorbing", "grid.x.layer": 12},
    "walls": {"equation.potential": "cos(x + y) + where(y > 1.5 + sin(x), inf, 0)"},
    "field": {"equation.vector_potential": {"x": "-y/2", "y": "sin(x)"}},
    "nonlinear": {"equation.interaction": 1, "equation.potential": "cos(x + y - t)"},
    "line": {"grid.y": None, "equation.potential": "cos(x)", "equation.initial": "exp(1j*x)"},
    "solid": {
        "grid.z": {"min": -1, "max": 1, "points": 5},
        "equation.potential": "cos(x + y*z) + where(y*z > 1 + sin(x)/2, inf, 0)",
    },
}


@pytest.fixture(autouse=True)
def no_forced_route(monkeypatch):
    monkeypatch.delenv("MPI_TDSE_TRANSPOSE", raising=False)


def on_nodes(name):
    comm = Communicator()
    comm.nodes = tuple(map(NODES[name], range(comm.size)))
    return comm


def last_state(case, comm):
    problem = Problem(case, comm)
    stepper = Stepper(problem)
    stepper.prepare(lambda _: None)
    for _ in range(case.time.steps):
        stepper.advance()
    return stepper.psi, problem.grid.decomposition.slices


def wave(changes):
    return mpi_tdse.Case(
        grid=box(LONG, (3, 21)),
        equation={"potential": "cos(x + y)", "initial": WAVE},
        time={"end": 0.01, "steps": 2},
        method={"pade_order": 2, "stencil_radius": 3},
    ).replace(changes)


@pytest.fixture
def overlaps_used(monkeypatch):
    used, original = [], routes.Overlap.__iter__
    monkeypatch.setattr(routes.Overlap, "__iter__", lambda self: used.append(1) or original(self))
    return used


@pytest.mark.mpi
@pytest.mark.parametrize("nodes", ["each", "uneven"])
@pytest.mark.parametrize("name", CASES)
def test_the_state_is_that_of_whole_lines(name, nodes, overlaps_used):
    case = wave(CASES[name])
    expected, _ = last_state(case, Communicator(launcher.mpi().COMM_SELF))
    found, slices = last_state(case, comm := on_nodes(nodes))
    assert bool(overlaps_used) == (comm.size > 1)
    np.testing.assert_allclose(found, expected[:, *slices], rtol=0, atol=3e-12)


@pytest.mark.mpi
def test_a_long_step_or_a_forced_route_keeps_the_transposes(overlaps_used, monkeypatch):
    last_state(wave(CASES["line"] | {"time.end": 50}), on_nodes("each"))
    monkeypatch.setenv("MPI_TDSE_TRANSPOSE", "shared")
    last_state(wave({}), on_nodes("each"))
    assert not overlaps_used


@pytest.mark.mpi
@pytest.mark.parametrize("is_ring", [False, True])
@pytest.mark.parametrize("nodes", NODES)
def test_each_rank_gets_the_rows_around_its_slab(nodes, is_ring):
    comm = on_nodes(nodes)
    for shape, axis in ((91, 37), 0), ((91, 3, 5), 0), ((3, 91, 37), 1):
        comm.process_grid = (1, comm.size) if axis else (comm.size, 1)
        decomposition = Decomposition(comm, shape)
        work, whole = WorkArray(decomposition), np.arange(np.prod(shape)).reshape(shape)
        work.local[:] = whole[decomposition.slices].ravel()
        route = work.route_along(axis, 3, is_ring)
        assert (route.slab is None) == (len(set(comm.nodes)) == 1)
        rows = np.arange(91) if route.slab is None else route.slab
        lines = whole.reshape(-1, 91, np.prod(shape[axis + 1 :]))
        for batch in route:
            planes = lines[batch.plane : batch.plane + batch.planes]
            expected = planes[:, rows, batch.first : batch.first + batch.lines]
            np.testing.assert_array_equal(batch.values()[:, rows], expected)
            starts = np.add.outer(batch.plane_size * np.arange(batch.planes), batch.starts[rows])
            batch.buffer[np.add.outer(starts, np.arange(batch.lines))] *= -1
        np.testing.assert_array_equal(work.local, -whole[decomposition.slices].ravel())


@pytest.mark.parametrize(
    ("groups", "overlap", "pays"),
    [
        ([0, 0, 1, 1], 20, True),
        ([0, 0, 1, 1], 60, False),
        ([0, 1, 1, 0], 4, False),
        ([0, 1, 0, 1], 4, False),
        ([0, 0, 0, 0], 4, False),
    ],
)
def test_only_thick_slabs_in_one_piece_overlap(groups, overlap, pays):
    transpose = TransposePlan(range(0, 401, 100), 1, 256, groups, in_stages=True)
    assert OverlapPlan(transpose, overlap, is_ring=True).pays() == pays
