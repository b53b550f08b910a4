import gc
import signal
import weakref

import numpy as np
import pytest
from runs import contents, small_case

from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.errors import InputError, TdseError
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.simulation.loop import Simulation, run
from mpi_tdse.storage.reader import open_result


@pytest.mark.mpi
def test_the_states_are_what_the_file_holds(mpi_tmp_path):
    simulation = Simulation(small_case(), mpi_tmp_path / "r.h5")
    seen = [(s.step, s.t, s.rows, s.local.copy(), s.observables["x"]) for s in simulation]
    steps, times, rows, states, means = zip(*seen, strict=True)
    stored = contents(mpi_tmp_path / "r.h5")
    assert steps == tuple(range(7)) and times[-1] == 0.6
    np.testing.assert_array_equal(stored["psi"][:, rows[0]], states[::3])
    np.testing.assert_array_equal(stored["observables/t"], times)
    np.testing.assert_array_equal(stored["observables/x"], means)
    assert simulation.summary.ranks == Communicator().size


def test_the_summary_of_a_state_that_decays_at_a_known_rate():
    ground = "exp(-(x**2 + y**2)/2)"
    equation = {"potential": "(x**2 + y**2)/2 - 0.5j", "initial": ground}
    equation["exact"] = f"1.1 * {ground} * exp(-1j*t - t/2)"
    summary = run(small_case({"equation": equation}))
    assert (summary.finished, summary.path, summary.steps, summary.t) == (True, None, 6, 0.6)
    assert summary.norm == pytest.approx(np.pi * np.exp(-0.6), rel=1e-5)
    assert summary.norm_drift == pytest.approx(1 - np.exp(-0.6), rel=1e-5)
    assert summary.energy == pytest.approx(1, rel=1e-5) and summary.energy_drift < 1e-5
    assert summary.e2 == pytest.approx(0.1 * np.sqrt(summary.norm), rel=1e-3)
    assert summary.as_dict()["e_inf"] == summary.e_inf
    assert "e2" not in run(small_case()).as_dict()


def test_the_summary_says_why_auto_chose():
    summary = run(small_case({"method.propagator": "auto", "equation.interaction": 1}))
    assert summary.propagator == "split" and "Chebyshev needs" in summary.reason
    assert run(small_case()).reason is None


def test_without_a_file_only_the_ends_are_observed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    times, observe = [], Observer.__call__
    monkeypatch.setattr(Observer, "__call__", lambda *a: times.append(a[2]) or observe(*a))
    run(small_case())
    assert times == [0, 0.6] and not list(tmp_path.iterdir())


def test_a_state_cannot_be_changed_or_read_too_late():
    first, *_, last = Simulation(small_case())
    with pytest.raises(TdseError, match="step 0 is gone"):
        first.gather()
    with pytest.raises(ValueError, match="read-only"):
        last.local[0] = 0


def test_leaving_the_loop_keeps_the_observables_and_frees_the_file(tmp_path):
    handler = signal.getsignal(signal.SIGTERM)
    simulation = Simulation(small_case(), tmp_path / "r.h5")
    for state in simulation:
        if state.step == 4:
            break
    with open_result(tmp_path / "r.h5") as result:
        assert (result.complete, len(result.t), len(result.observables["t"])) == (False, 2, 5)
    assert signal.getsignal(signal.SIGTERM) == handler
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]
    with pytest.raises(TdseError, match="no summary"):
        _ = simulation.summary
    with pytest.raises(TdseError, match="runs once"):
        list(simulation)


def test_the_file_can_be_kept_open_while_the_run_goes_on(tmp_path):
    for state in Simulation(small_case(), tmp_path / "r.h5"):
        if state.step == 3:
            early = open_result(tmp_path / "r.h5")
    with early:
        assert early.psi[:].shape == (2, 31, 26)
    assert len(contents(tmp_path / "r.h5")["psi"]) == 3


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ("sech-well", {}, "load_case"),
        (small_case(), {"resume": True}, "name the result file"),
        (small_case(), {"resume": True, "overwrite": True}, "only one"),
        (small_case(), {"wall_time": "soon"}, "not a duration"),
        (small_case({"time": None}), {}, "time: missing.* use `ground`"),
        (small_case({"equation.initial": None}), {}, "initial: missing"),
    ],
)
def test_unusable_arguments(case, options, words):
    with pytest.raises(InputError, match=words):
        Simulation(case, **options)


@pytest.mark.parametrize("changes", [{}, {"method.propagator": "auto", "equation.rotation": 0.3}])
def test_a_run_frees_its_arrays_without_the_garbage_collector(changes):
    """Otherwise a sweep over large cases would hold several runs' memory at once."""
    gc.collect()
    gc.disable()
    try:
        for state in Simulation(small_case(changes)):
            psi = weakref.ref(state.local.base)
        del state
        assert psi() is None
        assert not [each for each in gc.get_objects(0) if isinstance(each, Hamiltonian)]
    finally:
        gc.enable()
