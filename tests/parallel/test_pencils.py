"""Every process grid and route against one rank. Three ranks give 3 × 1 and 1 × 3; the last test
launches four and six, for pencils proper.
"""

import json

import numpy as np
import pytest
from runs import alone, assert_same_results, contents

import mpi_tdse
from launch import ROOT, run_cli, run_python
from mpi_tdse.parallel import launcher, transpose_plan
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.process_grid import choose, resolve
from mpi_tdse.storage.checksums import checksum
from mpi_tdse.storage.transfers import Rows

RANKS = launcher.world().size
GRIDS = [(RANKS // n, n) for n in range(1, RANKS + 1) if RANKS % n == 0]
CASE = mpi_tdse.Case(
    grid={
        "x": {"min": -3, "max": 3, "points": 11},
        "y": {"min": -3, "max": 3, "points": 13, "boundary": "periodic"},
        "z": {"min": -2, "max": 2, "points": 7, "boundary": "wall"},
    },
    equation={
        "potential": "(x^2 + 2*y^2 + z^2)/2 + 0.3*x*y*z + cos(x - y)",
        "initial": "exp(-((x - 0.3)^2 + (y + 0.2)^2 + z^2) + 0.5j*(y - x))",
    },
    time={"end": 0.04, "steps": 2},
    method={"pade_order": 1, "stencil_radius": 4, "tolerance": 1e-14},
    output={"snapshots": 3},
    observables={"corner": "(x > 0.1)*(y > 0.2)", "side": "y > 0.3"},
)
THIN = {"grid.x.points": 3, "grid.y.points": 3}  # some of four or six ranks hold nothing
DRIVEN = {"equation.potential": "x*y*sin(3*t) + z^2", "equation.interaction": 2}
SPLIT = {"method.propagator": "split", "method.split_order": 2}
VARIANTS = {
    "pade": {},
    "chebyshev": {"method.propagator": "chebyshev", "grid.y.boundary": "wall"},
    "split": SPLIT,
    "thin pade": THIN,
    "thin chebyshev": THIN | {"method.propagator": "chebyshev"},
    "thin split": THIN | SPLIT,
    "driven pade": DRIVEN,
    "driven split": DRIVEN | SPLIT,
    "spectral": SPLIT | {"method.derivatives": "spectral"},
    "layer": {"grid.y.boundary": "absorbing", "grid.y.layer": 2},
    "wall": {"equation.potential": "x*y + 1e8*(x^2 + y^2 > 5)"},
    "magnetic": {"equation.vector_potential": ["-y/2 + z*x", "x/2", "0.2*y"]},
    "convolution": {"equation.convolution": {"kernel": "coulomb", "strength": -1}},
    "components": {
        "equation.initial": None,
        "components": {"up": {"initial": "exp(-x^2 - (y - 1)^2 - z^2)"}, "down": {"mass": 2}},
        "couplings": {"up": {"down": "1 + x*y/5"}},
    },
    "infinite wall": {"equation.potential": "where(x^2 + y^2 > 5, inf, x*y)"},
    "detectors": {"detectors": {"across": {"y": 0.3}, "ahead": {"x": 0.1}, "up": {"z": 0.2}}},
    "adaptive": DRIVEN | {"method.time_error": 1e-4},
    "filtered": {"equation.potential": "3*(y > x/2)", "method.potential_sampling": "filtered"},
}
TWISTED = SPLIT | {"grid.y.points": 12, "equation.rotation": 0.6, "method.derivatives": "spectral"}
VARIANTS["rotating mixture"] = VARIANTS["components"] | TWISTED
VARIANTS["thin rotating mixture"] = VARIANTS["rotating mixture"] | THIN
QUICK = ("pade", "chebyshev", "split", "thin pade", "rotating mixture")


def outcome(case, **options):
    simulation = mpi_tdse.Simulation(case, **options)
    for state in simulation:
        local, slices, whole = state.local.copy(), state.slices, state.gather()
    if whole is not None:
        np.testing.assert_array_equal(whole[..., *slices], local)
    return local, slices, simulation.summary


def assert_agrees_with_one_rank(case, grids=GRIDS):
    psi, _, single = outcome(case, comm=alone())
    for grid in grids:
        local, slices, summary = outcome(case, process_grid=grid)
        np.testing.assert_allclose(local, psi[..., *slices], rtol=0, atol=1e-12, err_msg=str(grid))
        assert summary.observables == pytest.approx(single.observables, rel=1e-12, abs=1e-12)
        assert (summary.process_grid, summary.warnings) == (grid, single.warnings)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "variant", [v if v in QUICK else pytest.param(v, marks=pytest.mark.slow) for v in VARIANTS]
)
def test_a_run_is_the_same_on_every_process_grid(variant):
    assert_agrees_with_one_rank(CASE.replace(VARIANTS[variant]))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("variant", "tolerance"),
    [("pade", 0), ("chebyshev", 0), ("split", 1e-14), ("rotating mixture", 0)],
)
def test_the_route_does_not_matter(variant, tolerance, monkeypatch):
    """Splitting drops negligible edge terms by groups of lines, which the stages regroup."""
    monkeypatch.setattr(transpose_plan, "_STAGE_BYTES", 128)
    monkeypatch.setattr(transpose_plan, "_MESSAGE_BYTES", 1)
    monkeypatch.setattr(transpose_plan, "_BATCH_POINTS", 1)
    case, grid = CASE.replace(VARIANTS[variant]), GRIDS[len(GRIDS) // 2]
    found = []
    for route, per_node in [("alltoall", RANKS), ("shared", RANKS), ("shared", 2)]:
        monkeypatch.setenv("MPI_TDSE_TRANSPOSE", route)
        monkeypatch.setattr(Communicator, "nodes", tuple(r // per_node for r in range(RANKS)))
        found.append(outcome(case, process_grid=grid)[0])
    for psi in found[1:]:
        np.testing.assert_allclose(psi, found[0], rtol=0, atol=tolerance)


@pytest.mark.mpi
def test_fields_from_files(mpi_tmp_path):
    comm, values = Communicator(), np.random.default_rng(2).random(CASE.shape)
    if comm.rank == 0:
        np.save(mpi_tmp_path / "v.npy", values)
    mpi_tdse.run(CASE, mpi_tmp_path / "r.h5")
    files = {"potential": "v.npy", "initial": "r.h5"}
    case = CASE.replace(
        {f"equation.{k}": {"file": str(mpi_tmp_path / v)} for k, v in files.items()}
    )
    assert_agrees_with_one_rank(case, GRIDS[1:])


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize(
    "changes", [{}, THIN, {"output.stride": [2, 3, 2], "output.compress": True}]
)
def test_a_run_resumes_on_any_other_process_grid(changes, mpi_tmp_path):
    steps = len(GRIDS) + 1
    case = CASE.replace({"time.steps": steps, **changes})
    mpi_tdse.run(case, mpi_tmp_path / "straight.h5")
    for grid in [GRIDS[-1], *GRIDS]:  # each launch takes one step
        options = {"resume": True, "wall_time": 0, "process_grid": grid}
        summary = mpi_tdse.run(case, mpi_tmp_path / "resumed.h5", **options)
        assert not any("damaged" in warning for warning in summary.warnings)
    assert summary.finished
    assert_same_results(mpi_tmp_path / "resumed.h5", mpi_tmp_path / "straight.h5", 1e-12)


@pytest.mark.mpi
def test_a_checksum_is_the_same_on_every_process_grid():
    whole, comm = np.random.default_rng(3).random((2, 5, 7, 3)) * (1 + 2j), Communicator()
    for grid in GRIDS:
        comm.process_grid = grid
        decomposition = Decomposition(comm, whole.shape[1:])
        rows = Rows.of(decomposition, whole[:, *decomposition.slices], (2, 3, 1))
        kept = Rows.whole(whole[:, ::2, ::3])
        assert checksum(comm, rows) == checksum(Communicator(alone()), kept)


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(("changes", "states"), [({}, 2), ({"equation.interaction": 3}, 1)])
def test_ground_states(changes, states, mpi_tmp_path):
    case = CASE.replace({"method.tolerance": 1e-12, **changes})
    single = mpi_tdse.ground(case, states, comm=alone())
    grid = GRIDS[len(GRIDS) // 2]
    found = mpi_tdse.ground(case, states, output=mpi_tmp_path / "g.h5", process_grid=grid)
    assert found.energies == pytest.approx(single.energies, abs=1e-12)
    assert found.warnings == single.warnings
    np.testing.assert_allclose(
        contents(mpi_tmp_path / "g.h5")["psi"][0], single.gather(), atol=1e-9
    )


@pytest.mark.mpi
@pytest.mark.slow
def test_converge():
    case = CASE.replace({"method.tolerance": 1e-10, "time.steps": 1, **SPLIT})
    single = mpi_tdse.converge(case, comm=alone())
    found = mpi_tdse.converge(case, process_grid=GRIDS[len(GRIDS) // 2])
    assert found.error_estimate == pytest.approx(single.error_estimate, rel=1e-6)


@pytest.mark.mpi
def test_a_script_gets_slabs_unless_it_asks():
    state = next(iter(mpi_tdse.Simulation(CASE.replace(THIN))))
    assert state.local.shape == (state.rows.stop - state.rows.start, 3, 7)


@pytest.mark.parametrize(
    ("shape", "ranks", "grid"),
    [
        ((256, 256, 256), 64, (64, 1)),
        ((1024, 1024, 1024), 4096, (64, 64)),
        ((4, 64, 64), 8, (1, 8)),
        ((64, 64, 64), 67, (67, 1)),
        ((20, 500), 64, (64, 1)),
    ],
)
def test_pencils_are_chosen_where_slabs_are_thinner_than_their_halos(shape, ranks, grid):
    axes = {name: {"min": 0, "max": 1, "points": n} for name, n in zip("xyz", shape, strict=False)}
    assert choose(mpi_tdse.Case(grid=axes, method={"stencil_radius": 4}), ranks) == grid


@pytest.mark.parametrize("request_", ["3x2", "3X2", "3 × 2", "3x2x1", (3, 2), [3, 2]])
def test_ways_to_write_a_process_grid(request_):
    assert resolve(request_, CASE, 6) == (3, 2)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ("4x2", "is for 8 ranks, not 6"),
        ("1x2x3", "only x can be split, and in 3D also y"),
        *((bad, 'such as "4x2"') for bad in ("", "0x6", "3x", "-3x-2", (1.5, 4), 6, ())),
    ],
)
def test_a_bad_process_grid_is_refused(request_, message):
    with pytest.raises(mpi_tdse.InputError, match=message):
        resolve(request_, CASE, 6)


def test_two_dimensions_have_no_pencils():
    with pytest.raises(mpi_tdse.InputError, match=r"does not suit 2D.*Use 4x1"):
        mpi_tdse.check(mpi_tdse.load_case("single-slit"), 4, process_grid="2x2")


@pytest.mark.long
def test_the_command_line_chooses_pencils_and_resumes_on_others(tmp_path):
    case = CASE.replace({"grid.x.points": 5})
    (tmp_path / "c.toml").write_text(case.to_toml())
    mpi_tdse.run(case, tmp_path / "straight.h5")
    command = ("run", "c.toml", "-o", "r.h5", "--resume", "--json")
    first = run_cli(*command, "--wall-time", 0, ranks=4, cwd=tmp_path)
    assert json.loads(first.stdout)["process_grid"] == [1, 4]
    second = run_cli(*command, "--process-grid", "2x2", ranks=4, cwd=tmp_path)
    assert "4 ranks in 2 × 2 pencils" in second.stderr
    assert_same_results(tmp_path / "r.h5", tmp_path / "straight.h5", 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [4, 6])
def test_all_this_on_more_ranks(ranks):
    files = (__file__, "tests/parallel/test_transposes.py", "tests/operators/test_recurrence.py")
    files += ("tests/parallel/test_overlaps.py",)
    command = ("-m", "mpi4py", "-m", "pytest", "-qx", "-m", "mpi", "--with-mpi", *files)
    done = run_python(*command, ranks=ranks, cwd=ROOT, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
