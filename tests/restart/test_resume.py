import signal
from dataclasses import replace

import h5py
import numpy as np
import pytest
from runs import alone, assert_same_results, contents, files_in, small_case

from mpi_tdse.case import Case
from mpi_tdse.case.expressions.operations import FUNCTIONS
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.signals import Requests
from mpi_tdse.restart import recorder
from mpi_tdse.simulation.loop import Simulation, run
from mpi_tdse.storage.reader import open_result

LONGER = {"time.end": 1.2, "time.steps": 12, "output.snapshots": 5}


def stop_at(step, case, path, number=signal.SIGUSR1, comm=None):
    """Only the last rank gets the signal."""
    simulation, comm = Simulation(case, path, resume=True, comm=comm), Communicator(comm)
    for state in simulation:
        if state.step == step and comm.rank == comm.size - 1:
            signal.raise_signal(number)
    return simulation.summary


def resume(case, path):
    simulation = Simulation(case, path, resume=True)
    list(simulation)
    return simulation


def flip_a_bit(path, index=None):
    """In ψ, or in the file's first header if there is no `index`."""
    data = bytearray(path.read_bytes())
    at = data.index(b"OHDR") + 12
    if index is not None:
        with h5py.File(path) as file:
            at = data.index(file["psi"][index].tobytes()[:64])
    data[at] ^= 1
    path.write_bytes(data)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("number", "changes"),
    [
        (signal.SIGUSR1, {"output.observe_every": 4}),
        (signal.SIGTERM, {"output.stride": [2, 3], "output.compress": True, "output.snapshots": 1}),
        (signal.SIGINT, {"equation.potential": "x*x/2 + y*y/2 + x*y*t", "equation.interaction": 1}),
    ],
)
def test_a_signal_stops_all_and_other_ranks_go_on(number, changes, mpi_tmp_path):
    comm, case = Communicator(), small_case({"time.steps": 3, "time.end": 0.15} | changes)
    path, reference = mpi_tmp_path / "r.h5", mpi_tmp_path / f"whole-{comm.rank}.h5"
    whole = run(case, reference, comm=alone())
    summary = stop_at(1, case, path, number)
    assert (summary.finished, summary.steps, summary.stopped_by) == (False, 1, number.name)
    solo = alone()
    with comm.collective_errors():
        if comm.rank == 0:
            assert stop_at(2, case, path, comm=solo).steps == 2
    simulation = resume(case, path)
    assert simulation.first_step == 2 and simulation.summary.finished
    assert simulation.summary.iterations == pytest.approx(whole.iterations, rel=0.1)
    assert simulation.summary.energy_drift == pytest.approx(whole.energy_drift, abs=1e-10)
    assert_same_results(path, reference)


@pytest.mark.mpi
def test_one_ranks_wall_time_stops_all_and_each_launch_gets_on(mpi_tmp_path):
    limit = 0 if Communicator().rank == 0 else "1h"
    case, path = small_case({"time.steps": 3}), mpi_tmp_path / "r.h5"
    launches = [run(case, path, resume=True, wall_time=limit) for _ in range(3)]
    assert [(s.steps, s.finished) for s in launches] == [(1, False), (2, False), (3, True)]
    assert launches[0].stopped_by == "the wall time"


def test_the_timekeeper_leaves_room_for_a_step_and_a_write(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(recorder, "monotonic", lambda: now[0])
    keeper = recorder.StopPolicy(Communicator(), Requests(), deadline=100, checkpoint_every=35)
    checkpoints = []
    while not (decision := keeper.decide()).stop:
        if decision.checkpoint:
            checkpoints.append(now[0])
            with keeper.writing(checkpoint=True):
                now[0] += 7
        now[0] += 10
    assert (checkpoints, now[0]) == ([40], 87)


def test_a_finished_run_is_left_alone(tmp_path):
    case = small_case({"equation.exact": "0"})
    first = run(case, tmp_path / "r.h5", resume=True)
    before = files_in(tmp_path)
    again = run(case.replace({"output.checkpoint_every": 5}), tmp_path / "r.h5", resume=True)
    assert files_in(tmp_path) == before and before.keys() == {"r.h5"}
    for key in ("finished", "steps", "t", "iterations", "norm", "energy_drift", "e2", "propagator"):
        assert getattr(again, key) == getattr(first, key)


@pytest.mark.mpi
@pytest.mark.parametrize("changes", [{}, {"output.stride": 2, "output.compress": True}])
def test_a_finished_run_is_extended(changes, mpi_tmp_path):
    short = changes | {"time.end": 0.2, "time.steps": 2, "output.snapshots": 2}
    longer = small_case(changes | {"time.end": 0.4, "time.steps": 4})
    run(longer, mpi_tmp_path / "whole.h5")
    run(small_case(short), mpi_tmp_path / "r.h5")
    assert resume(longer, mpi_tmp_path / "r.h5").first_step == 2
    assert_same_results(mpi_tmp_path / "r.h5", mpi_tmp_path / "whole.h5")


def test_an_extension_keeps_the_snapshots_and_adds_the_later_ones(tmp_path):
    stop_at(4, small_case(), tmp_path / "r.h5")
    longer = small_case(LONGER | {"output.snapshots": 4, "output.observe_every": 5})
    assert resume(longer, tmp_path / "r.h5").first_step == 4
    stored = contents(tmp_path / "r.h5")
    np.testing.assert_allclose(stored["t"], [0, 0.3, 0.4, 0.8, 1.2])
    np.testing.assert_allclose(stored["observables/t"], [0, 0.1, 0.2, 0.3, 0.4, 0.5, 1, 1.2])
    with open_result(tmp_path / "r.h5") as result:
        assert result.complete


def test_a_thinned_run_without_its_checkpoint_is_finished_and_can_be_extended(tmp_path):
    thinned = {"output.stride": 2}
    run(small_case(thinned | LONGER), tmp_path / "whole.h5")
    run(small_case(thinned), tmp_path / "r.h5")
    (tmp_path / "r.h5.checkpoint").unlink()
    assert run(small_case(thinned), tmp_path / "r.h5", resume=True).propagate_seconds == 0
    assert resume(small_case(thinned | LONGER), tmp_path / "r.h5").first_step == 0
    assert_same_results(tmp_path / "r.h5", tmp_path / "whole.h5")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid.y.points": 27}, "grid.y.points was 26, and is now 27"),
        ({"grid.x.boundary": "wall"}, "grid.x.boundary"),
        ({"equation.mass": 2, "method.pade_order": 3}, r"equation.mass.*\n.*method.pade_order"),
        ({"define.coupling": 0.2000001}, "equation.potential .*define.coupling was 0.2"),
        ({"equation.initial": "exp(-x*x - y*y)"}, "equation.initial was"),
        ({"equation.source": "exp(-x*x)"}, "equation.source was added"),
        ({"observables.right": "x > 1"}, "observables.right"),
        ({"observables.right": None}, "observables.right was removed"),
        ({"time.end": 1.2}, "set time.steps = 12"),
        ({"time.end": 0.3, "time.steps": 3}, "can only grow"),
        ({"output.stride": 2}, "output.stride"),
        ({"output.snapshots": 7}, "output.snapshots"),
    ],
)
def test_a_changed_problem_is_refused_by_name(changes, words, tmp_path):
    stop_at(0, small_case(), tmp_path / "r.h5")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=words):
        run(small_case(changes), tmp_path / "r.h5", resume=True)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("form", ["array", "file", "function", "function of t", "short pulse"])
def test_a_field_is_known_by_its_values(form, tmp_path):
    def case(height):
        values = np.zeros((31, 26))
        values[20, 3] = height
        np.save(tmp_path / "v.npy", values)
        potential = {
            "array": values,
            "file": {"file": tmp_path / "v.npy"},
            "function": lambda x, y: height * x * y,
            "function of t": lambda x, y, t: height * x * (t > 0.4),
            "short pulse": f"{height} * x * (0.58 < t < 0.59)",
        }
        return small_case({"equation.potential": potential[form]})

    stop_at(0, case(0.1), tmp_path / "r.h5")
    with pytest.raises(InputError, match=r"equation\.potential"):
        run(case(0.1001), tmp_path / "r.h5", resume=True)
    assert stop_at(1, case(0.1), tmp_path / "r.h5").steps == 1


def test_the_same_problem_may_be_spelt_another_way(tmp_path):
    stop_at(2, small_case(), tmp_path / "r.h5")
    spelling = {"equation.potential": "x*x/2 + y*y/2 + x*y/5", "name": "other", "time.end": "3/5"}
    assert resume(small_case(spelling), tmp_path / "r.h5").first_step == 2


@pytest.mark.parametrize(
    ("damage", "first_step"),
    [
        ({".checkpoint": 7}, 4),
        ({".checkpoint": None}, 4),
        ({".checkpoint": 7, ".checkpoint.old": None}, 3),
    ],
)
def test_the_last_good_state_is_used(damage, first_step, tmp_path):
    run(small_case(), tmp_path / "whole.h5")
    for step in (4, 5):
        stop_at(step, small_case(), tmp_path / "r.h5")
    for ending, index in damage.items():
        flip_a_bit(tmp_path / f"r.h5{ending}", index)
    simulation = resume(small_case(), tmp_path / "r.h5")
    assert simulation.first_step == first_step
    assert ["is damaged" in text for text in simulation.summary.warnings] == [True] * len(damage)
    assert_same_results(tmp_path / "r.h5", tmp_path / "whole.h5")


def test_a_damaged_snapshot_is_not_gone_on_from(tmp_path):
    run(small_case(), tmp_path / "r.h5")
    flip_a_bit(tmp_path / "r.h5", index=2)
    simulation = resume(small_case(LONGER), tmp_path / "r.h5")
    assert simulation.first_step == 3
    assert "snapshot 2 of r.h5 is damaged" in simulation.summary.warnings[0]


@pytest.mark.parametrize("coupling", [0.2, 0.3])
def test_a_checkpoint_from_ahead_or_from_another_problem_is_not_used(coupling, tmp_path):
    run(small_case(), tmp_path / "whole.h5")
    stop_at(1, small_case(), tmp_path / "r.h5")
    stop_at(5 if coupling == 0.2 else 1, small_case({"define.coupling": coupling}), tmp_path / "o")
    (tmp_path / "o.checkpoint").replace(tmp_path / "r.h5.checkpoint")
    assert resume(small_case(), tmp_path / "r.h5").first_step == 0
    assert_same_results(tmp_path / "r.h5", tmp_path / "whole.h5")


def test_a_file_that_is_no_result_is_not_touched(tmp_path):
    (tmp_path / "r.h5").write_text("mine")
    with pytest.raises(InputError, match=r"not an HDF5 file.*overwrite=True"):
        run(small_case(), tmp_path / "r.h5", resume=True)
    assert files_in(tmp_path) == {"r.h5": b"mine"}


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["expression", "function", "array", "file"])
def test_a_high_wall_hides_no_change(form, mpi_tmp_path):
    def case(w):
        def function(x):
            return w**2 * x**2 / 2 + 1e15 * (abs(x) > 8)

        values, path = function(np.linspace(-9, 9, 61)), mpi_tmp_path / f"{w}.npy"
        if Communicator().rank == 0:
            np.save(path, values)
        Communicator().barrier()
        formula = f"{w}^2*x^2/2 + 1e15*(abs(x)>8)"
        forms = {"expression": formula, "function": function, "array": values, "file": path}
        return line_case(forms[form])

    stop_at(1, case(1), mpi_tmp_path / "r.h5")
    with pytest.raises(InputError, match=r"equation\.potential"):
        run(case(1.00001), mpi_tmp_path / "r.h5", resume=True)
    assert resume(case(1), mpi_tmp_path / "r.h5").first_step == 1


def line_case(potential):
    equation = {"potential": potential, "initial": "exp(-x^2/2)"}
    grid = {"x": {"min": -9, "max": 9, "points": 61}}
    return Case(grid=grid, equation=equation, time={"end": 1, "steps": 8})


@pytest.mark.parametrize("form", ["expression", "function"])
def test_another_machines_rounding_is_no_change(form, tmp_path, monkeypatch):
    """NumPy's cosh differs in the last bit between AVX-512 and AVX2, and 1e6 magnifies that."""

    def case(cosh):
        monkeypatch.setitem(FUNCTIONS, "cosh", replace(FUNCTIONS["cosh"], apply=cosh))
        formula, function = "1e6*(cosh(x/1e4)-1)", lambda x: 1e6 * (cosh(x / 1e4) - 1)
        return line_case(formula if form == "expression" else function)

    def other_cosh(x):
        return np.cosh(x) + 2.0**-52 * np.random.default_rng(0).integers(-1, 2, x.shape)

    stop_at(1, case(np.cosh), tmp_path / "r.h5")
    assert resume(case(other_cosh), tmp_path / "r.h5").first_step == 1
