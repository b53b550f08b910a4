"""The scaling model: its counts against a run's, and its times against sums done by hand."""

from collections import Counter
from dataclasses import replace
from math import inf

import pytest

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.diagnostics.scaling import Cluster, Projection
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.routes import Transpose
from mpi_tdse.parallel.shared_memory import Mailboxes
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import propagator_class

# Only the link takes time: 16 bytes a second, so one second a number.
SLOW_LINK = Cluster(ranks_per_node=4, link=16, latency=0, node_latency=0, copy=inf, call=0)


def cube(points, dimensions, **method):
    names = "xyz"[:dimensions]
    return mpi_tdse.Case(
        grid={name: {"min": -4, "max": 4, "points": points} for name in names},
        equation={"potential": "x^2 + x*y", "initial": f"exp(-{'^2 - '.join(names)}^2)"},
        time={"end": 0.1, "steps": 2},
        method={"stencil_radius": 4, **method},
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in registry.PROPAGATORS),
        ("split", {"equation.rotation": 0.5}),
        ("split", {"equation.vector_potential": ["t*y", "0", "0"]}),
        ("split", {"equation.nonlinear": "abs(psi)^3"}),
    ],
)
@pytest.mark.parametrize("axis", [0, 1])
def test_a_propagator_states_the_exchanges_that_it_makes(name, changes, axis, monkeypatch):
    case, comm, seen = cube(12, 3, propagator=name).replace(changes), Communicator(), Counter()
    comm.process_grid = (1, comm.size) if axis else (comm.size, 1)

    def count(owner, method, key):
        def counted(*arguments):
            seen[key(*arguments)] += 1
            return original(*arguments)

        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, counted)

    count(Transpose, "__iter__", lambda _: "transposes")
    count(Stencil, "fill_ghosts", lambda *_: "halos")
    count(Communicator, "_reduce", lambda *_: "reductions")
    count(Mailboxes, "allgather", lambda *_: "reductions")
    problem = Problem(case, comm)
    propagator, psi = propagator_class(name)(problem), problem.initial_state.copy()
    propagator.step(psi, 0.0, 0.05)
    seen.clear()
    before = propagator.iterations
    propagator.step(psi, 0.05, 0.05)
    stated = propagator.exchanges(case, propagator.iterations - before, 1)
    if not changes:  # the model leaves out those that check a field each time it is evaluated
        assert seen["reductions"] == stated.reductions
    if comm.size > 1:
        assert (seen["transposes"], seen["halos"]) == (stated.transposes[axis], stated.halos)


def test_a_transpose_costs_the_numbers_that_leave_a_node():
    model = Projection(cube(128, 2), "pade", SLOW_LINK, seconds=0)
    assert model.time(4) == 0
    # Of a node's 64 rows, half goes to the other node, and comes back.
    assert model.time(8) == 2 * 64 * 64
    assert replace(model, cluster=replace(SLOW_LINK, route="alltoall")).time(8) == 2 * 64 * 64


def test_pencils_keep_the_transposes_along_y_within_a_node():
    model = Projection(cube(16, 3), "pade", SLOW_LINK, seconds=0)
    assert model.time(16, (4, 4)) == 2 * 16**3 / 4 * 3 / 4
    assert model.time(16, (2, 8)) == 2 * 16**3 / 4 * (1 / 2 + 2 * 1 / 2)


def test_a_halo_costs_the_ghost_rows_that_cross_between_nodes():
    model = Projection(cube(120, 2), "chebyshev", SLOW_LINK, seconds=0)
    assert model.time(12) == 2 * 4 * (120 + 2 * 4)


def test_pencils_send_no_corners():
    model = Projection(cube(24, 3), "chebyshev", SLOW_LINK, seconds=0)
    assert model.time(12, (3, 4)) == 2 * 4 * 24 * (24 + 2 * 4)


def test_only_the_all_to_all_copies_halos_within_a_node():
    shared = Projection(cube(120, 2), "chebyshev", replace(SLOW_LINK, copy=16), seconds=0)
    plain = replace(shared, cluster=replace(shared.cluster, route="alltoall"))
    assert (shared.time(4), plain.time(4)) == (0, 2 * 4 * (120 + 2 * 4))


def test_shared_memory_spares_the_messages_of_the_all_to_all():
    cluster = replace(SLOW_LINK, ranks_per_node=64, link=inf, latency=1)
    shared = Projection(cube(512, 2), "pade", cluster, seconds=0)
    plain = replace(shared, cluster=replace(cluster, route="alltoall"))
    assert (shared.time(128), plain.time(128)) == (2 * 1 + 2, 2 * 64 + 2)


def test_more_ranks_are_never_much_slower_on_the_default_example():
    model = Projection.of(mpi_tdse.load_case("single-slit"), "pade")
    gains = [model.speed_up(ranks) for ranks in range(1, 65)]
    assert all(gain > 0.95 * max(gains[: n + 1]) for n, gain in enumerate(gains))


def test_check_says_how_many_ranks_pay():
    small, large = (mpi_tdse.check(cube(points, 2), 64) for points in (32, 512))
    assert small.useful_ranks < 8 < large.useful_ranks
    assert small.speed_up < large.speed_up < 64
    assert mpi_tdse.check(mpi_tdse.load_case("tunnelling"), 64).useful_ranks == 1
