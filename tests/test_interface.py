"""What released programs rely on. Add to this; never change or remove a line."""

import inspect
import subprocess
import sys

import pytest

import mpi_tdse
from mpi_tdse.cli.parser import command_parser

RUN = "case, output=None, *, overwrite=False, resume=False, wall_time=None, comm=None, notify=None"
RUN += ", progress=False, process_grid=None"
CALLS = {
    "Simulation": RUN,
    "run": RUN,
    "check": "case, ranks=None, *, comm=None, process_grid=None",
    "converge": "case, target=None, *, comm=None, notify=None, process_grid=None, states=None, "
    "from_initial=False",
    "example_names": "",
    "ground": "case, states=1, *, output=None, overwrite=False, comm=None, notify=None"
    ", process_grid=None, from_initial=False",
    "info": "path",
    "load_case": "source, overrides=None",
    "open_result": "path",
    "plot": "path, output=None, *, kind='density', time=None, snapshot=None, at=None, log=False, "
    "peak=None, observables=(), overwrite=False"
    ", component=None, vortices=False, level=None, title=None, cmap=None, ax=None",
    "spectrum": "path, output=None, *, of=None, log=None, overwrite=False",
    "export": "path, output=None, *, overwrite=False",
}
CALLS["ground"] += ", component=None, excitations=0"
CALLS["spectrum"] += ", component=None, at=None, harmonics=None, title=None"
CALLS["export"] += ", at=None"
CALLS["scan"] = (
    "case, output=None, *, ground=False, ranks_per_run=None, resume=False, overwrite=False, "
    "wall_time=None, states=1, excitations=0, from_initial=False, comm=None, notify=None, "
    "progress=False"
)
ERRORS = {"TdseError", "InputError", "SolverError", "StorageError"}
FLAGS = {
    "run": "--set -o --output --overwrite --resume --wall-time --json -q --quiet --process-grid",
    "examples": "--help",
    "check": "--set --ranks --json --process-grid",
    "converge": "--set --target --states --from-initial -o --output --overwrite --json "
    "--process-grid",
    "ground": "--set --states --from-initial -o --output --overwrite --json --process-grid",
    "info": "--case --json",
    "plot": "-o --output --kind --time --snapshot --at --log --peak --observables --overwrite"
    " --component --vortices --level --title --cmap",
    "spectrum": "--of -o --output --log --no-log --overwrite --json",
    "export": "-o --output --overwrite",
}
FLAGS["ground"] += " --excitations --component"
FLAGS["spectrum"] += " --component --at --harmonics --title"
FLAGS["export"] += " --at"
FLAGS["scan"] = "--set -o --output --overwrite --resume --wall-time --ranks-per-run --ground "
FLAGS["scan"] += "--states --excitations --from-initial -q --quiet --json"
EVERY_KEY = {
    "name": "pinned",
    "grid": {
        "x": {"min": -5, "max": 5, "points": 21, "boundary": "absorbing", "layer": 2},
        "y": {"min": -4, "max": 4, "points": 7, "boundary": "wall"},
        "z": {"min": -3, "max": 3, "points": 6, "boundary": "periodic"},
    },
    "define": {"bump": "exp(-x^2 - y^2 - z^2)"},
    "equation": {
        "hbar": 1,
        "mass": [1, 2, 3],
        "potential": "bump",
        "initial": "bump",
        "exact": "bump",
        "interaction": 1,
        "source": "t*bump",
        "normalize": True,
        "norm": 1,
    },
    "time": {"end": 0.01, "steps": 2},
    "method": {"propagator": "auto", "pade_order": 2, "stencil_radius": 2, "tolerance": 1e-9},
    "output": {
        "snapshots": 2,
        "observe_every": 1,
        "stride": 1,
        "compress": False,
        "checkpoint_every": "1h",
    },
    "observables": {"right": "x > 0"},
    "detectors": {"exit": {"x": 1}},
}


def assert_has(thing, names):
    assert [name for name in names.split() if not hasattr(thing, name)] == []


def test_the_public_names():
    assert set(mpi_tdse.__all__) == {*CALLS, *ERRORS, "Case", "State", "Summary"}
    assert all(inspect.getdoc(getattr(mpi_tdse, name)) for name in mpi_tdse.__all__)
    assert all(issubclass(getattr(mpi_tdse, name), mpi_tdse.TdseError) for name in ERRORS)


@pytest.mark.parametrize("name", CALLS)
def test_the_arguments(name):
    given = inspect.signature(getattr(mpi_tdse, name)).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in given]
    assert str(inspect.Signature(bare)) == f"({CALLS[name]})"


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags(command):
    offered = command_parser(command).format_help().replace(",", " ").split()
    assert set(FLAGS[command].split()) <= set(offered)


def test_the_case_keys_and_what_the_calls_return(tmp_path):
    case = mpi_tdse.Case(**EVERY_KEY)
    assert_has(case, "name shape cell_volume axes equation time method output replace to_toml")
    assert_has(case, "units unit")
    assert_has(case.axes[0], "name min max points boundary layer spacing coordinates")
    simulation = mpi_tdse.Simulation(case, tmp_path / "run.h5")
    for state in simulation:
        assert_has(state, "step t observables local rows gather")
    assert set(simulation.summary.as_dict()) >= {
        *("finished", "stopped_by", "path", "ranks", "steps", "t", "propagator", "iterations"),
        *("subdivided", "propagate_seconds", "seconds", "norm", "norm_drift", "energy"),
        *("energy_drift", "e2", "e_inf", "warnings", "reason"),
    }
    assert_has(mpi_tdse.check(case), "ranks memory_per_rank output_bytes checkpoint_bytes warnings")
    assert_has(
        mpi_tdse.ground(case),
        "energies chemical_potential residuals iterations path gather warnings",
    )
    assert_has(mpi_tdse.info(tmp_path / "run.h5"), "as_dict")
    with mpi_tdse.open_result(tmp_path / "run.h5") as result:
        assert_has(result, "t axes psi potential observables complete kind attributes case_text")
        assert_has(result, "close")
        assert_has(result, "components to_xarray")
    assert_has(simulation.summary, "observables")
    line = mpi_tdse.Case(
        grid={"x": {"min": -8, "max": 8, "points": 50}},
        equation={"initial": "exp(-x^2)"},
        time={"end": 0.1, "steps": 2},
    )
    assert_has(mpi_tdse.converge(line), "error_estimate cause better as_dict observables")


def test_the_defaults():
    case = mpi_tdse.Case(grid={"x": {"min": 0, "max": 1, "points": 5}}, equation={})
    method, equation = case.method, case.equation
    assert (method.propagator, method.pade_order, method.stencil_radius) == ("pade", 4, 8)
    assert (method.tolerance, case.output.snapshots, case.axes[0].boundary) == (1e-12, 11, "zero")
    assert (equation.hbar, case.masses, equation.normalize) == (1, (1,), False)


def test_importing_every_public_name_starts_no_mpi():
    script = "from mpi_tdse import *; import sys; sys.exit('mpi4py.MPI' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
