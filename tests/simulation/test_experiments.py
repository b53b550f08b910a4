"""Ground fields, noise, overlaps, integrals, events and detectors by component."""

import numpy as np
import pytest
from oracle import box, final_state
from runs import assert_same_results

import mpi_tdse
from mpi_tdse import Case, InputError, Simulation, run
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.parallel import launcher
from mpi_tdse.simulation import ground_fields

TRAP = Case(
    grid=box((10, 121)),
    equation={"potential": "x^2/2", "initial": "oscillator(x, 0)"},
    time={"end": 2, "steps": 20},
    method={"pade_order": 6},
)
GROUND = {"ground": {}}


def last(changes, case=TRAP):
    summary = run(case.replace(changes))
    assert summary.warnings == ()
    return summary.observables


@pytest.fixture
def searches(monkeypatch):
    calls, original = [], ground_fields.find_states
    monkeypatch.setattr(ground_fields, "find_states", lambda *a: calls.append(a) or original(*a))
    return calls


@pytest.mark.mpi
def test_a_kicked_ground_state_has_poissons_weights(searches):
    found = last(
        {
            "define.cloud": GROUND,
            "equation.initial": "cloud * exp(1.2j*x)",
            "overlaps": {"survival": "cloud", "level": {"ground": {}, "states": 4}},
        }
    )
    weights = np.exp(-0.72) * np.array([1, 0.72, 0.72**2 / 2, 0.72**3 / 6])
    assert [found[f"level_{n}"] for n in range(4)] == pytest.approx(weights, abs=1e-9)
    assert (found["level"], found["survival"]) == pytest.approx((weights.sum(), weights[0]))
    assert found["survival_phase"] == pytest.approx(-1)
    assert len(searches) == 1


@pytest.mark.mpi
def test_a_quench_starts_from_an_excited_state_of_other_definitions():
    third = {"ground": {"define": {"w": 2}}, "state": "n"}
    changes = {"define": {"w": 1, "n": 2, "third": third}, "equation.potential": "w^2*x^2/2"}
    found = last(changes | {"equation.initial": "third", "time.steps": 60, "grid.x.points": 161})
    assert found["energy"] == pytest.approx(2.5 * (1 + 1 / 4))


def test_the_equation_is_taken_at_the_start_and_on_any_grid():
    changes = {"equation.potential": "(x - t)^2/2", "time": {"start": 1.5, "end": 1.6, "steps": 2}}
    for overrides in ({}, {"grid.x.points": 161}):
        state = next(
            iter(Simulation(TRAP.replace(changes | {"equation.initial": {"ground": overrides}})))
        )
        assert state.observables["x"] == pytest.approx(1.5, abs=1e-6)


def test_one_ground_state_may_be_the_potential_of_another():
    bath = {"ground": {"equation.potential": "x^2/2"}}
    changes = {"define.bath": bath, "equation.initial": GROUND}
    found = last(changes | {"equation.potential": "x^2/2 + 3*abs(bath)^2"})
    written = TRAP.replace({"equation.potential": "x^2/2 + 3*exp(-x^2)/sqrt(pi)"})
    assert found["energy"] == pytest.approx(mpi_tdse.ground(written).energies[0], abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"define.a": GROUND, "equation.potential": "abs(a)^2"},
            "define.a: it is defined by itself",
        ),
        (
            {
                "define.a": {"ground": {"equation.potential": "abs(b)"}},
                "define.b": {"ground": {"equation.potential": "abs(a)"}},
                "equation.initial": "a",
            },
            "define.a needs define.b needs define.a",
        ),
        ({"equation.initial": {"ground": {"define.g": 0}}}, "neither defines nor uses g"),
        ({"equation.initial": {"ground": {}, "states": 2}}, r"only \[overlaps\] takes states"),
        ({"equation.initial": {"ground": {}, "component": "X"}}, "'X' is no component"),
        ({"equation.initial": {"ground": 1}}, "write { ground = {} }"),
        ({"equation.initial": {"ground": {}, "state": 1}, "equation.interaction": 1}, "no orthog"),
        ({"define.n": {"noise": "white"}}, '"complex" or "real"'),
        ({"define.n": {"noise": "real", "seed": 0.5}}, "seed must be a whole number"),
        ({"equation.initial": {"noise": "real", "correlation_length": 0.01}}, "under the spacing"),
        ({"overlaps.energy": "x"}, "built in"),
        ({"overlaps.a": "x", "integrals.a_phase": "psi"}, "a_phase exists already"),
        ({"integrals.a": "1/x"}, "integrals.a: it is infinite"),
        ({"events.kick": {"t": 1}}, "write { t = 3"),
        ({"events.kick": {"t": 1, "multiply": "1/x"}}, "events.kick.multiply: it is infinite"),
        ({"events.kick": {"time": 1, "multiply": 2}}, "An event has t"),
        ({"scan": {"time.end": [1, 2]}}, "the command `scan`"),
    ],
)
def test_a_fault_is_refused_by_its_key(changes, words):
    with pytest.raises(InputError, match=words):
        run(TRAP.replace(changes))


def test_a_ground_state_is_kept_across_a_resume_and_renewed_by_a_new_start(tmp_path, searches):
    np.save(tmp_path / "v.npy", TRAP.axes[0].coordinates() ** 2 / 2)
    case = TRAP.replace({"equation.initial": GROUND, "equation.potential": tmp_path / "v.npy"})
    run(case, tmp_path / "whole.h5")
    run(case, tmp_path / "parts.h5", wall_time=0)
    run(case, tmp_path / "parts.h5", resume=True)
    assert len(searches) == 2
    assert_same_results(tmp_path / "parts.h5", tmp_path / "whole.h5", tolerance=0)
    np.save(tmp_path / "v.npy", 2 * TRAP.axes[0].coordinates() ** 2)
    assert run(case, tmp_path / "parts.h5", overwrite=True).energy == pytest.approx(1)


def test_converge_refines_the_grid_of_a_ground_field():
    case = TRAP.replace({"equation.initial": GROUND, "grid.x.points": 25, "overlaps.f": GROUND})
    found = mpi_tdse.converge(case.replace({"method.stencil_radius": 2}))
    assert (found.cause, found.complete) == ("grid", True)
    assert found.observables["energy"] == pytest.approx(0.5 - run(found.case).energy, rel=0.1)


MIXTURE = Case(
    grid=box((12, 145)),
    define={"cloud": GROUND},
    equation={"potential": "x^2/2"},
    components={
        "a": {"initial": "cloud", "norm": 3},
        "b": {"initial": "cloud", "norm": 2, "potential": "-x"},
    },
    time={"end": 1, "steps": 10},
)


@pytest.mark.mpi
def test_each_component_takes_its_own_part_and_norm(tmp_path):
    alone = {"ground": {}, "component": "b", "states": 2}
    tables = {"overlaps": {"same": "cloud", "level": alone}, "integrals.both": "abs(conj(a)*b)"}
    found = last(tables, MIXTURE)
    assert [found[name] for name in ("a.norm", "b.norm", "a.x", "b.x")] == pytest.approx(
        [3, 2, 0, 1], abs=1e-8
    )
    assert found["same"] == pytest.approx(abs(3 * np.exp(-0.5j) + 2) ** 2)
    assert (found["level_0"], found["level_1"]) == pytest.approx((4, 0), abs=1e-8)
    assert found["both"] == pytest.approx(6**0.5 * np.exp(-1 / 4))


def test_a_component_alone_keeps_its_own_nonlinear_term():
    case = MIXTURE.replace({"components.a.nonlinear": "20/3*abs(a)^2 + 9*abs(b)^2"})
    assert mpi_tdse.ground(case, component="a").chemical_potential == pytest.approx(4.87300499)
    assert mpi_tdse.ground(case, 2, component="b").energies == pytest.approx([0, 1], abs=1e-8)


@pytest.mark.mpi
def test_an_integral_takes_the_weights_of_the_grid():
    case = Case(
        grid={"r": {"max": 30, "points": 160}},
        equation={"potential": "-1/r", "initial": GROUND},
        integrals={"squares": "abs(psi)^4", "phase": "psi*exp(-r)", "volume": "r < 99"},
        overlaps={"s": "exp(-r)/sqrt(pi)"},
        time={"end": 1, "steps": 4},
    )
    found = last({}, case)
    assert (found["squares"], found["s"]) == pytest.approx((1 / (8 * np.pi), 1))
    assert found["phase"] == pytest.approx(np.pi**0.5 * np.exp(0.5j))
    assert found["volume"] == pytest.approx(4 / 3 * np.pi * 30**3)


METHODS = [
    {"pade_order": 6},
    {"propagator": "chebyshev"},
    {"propagator": "split", "time_error": 1e-9},
    {"propagator": "pade", "time_error": 1e-9},
]
KICKS = {
    "late": {"t": 1.234, "multiply": "exp(1j*x)/2"},
    "early": {"t": 0.3, "multiply": "exp(2j*x)"},
}


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("start", "end"), [(0, 2), (2, 0), (0.3, 1.234)])
def test_events_are_exact_in_time_and_do_not_rescale(method, start, end):
    found = last({"events": KICKS, "method": method, "time.start": start, "time.end": end})
    assert found["x"] == pytest.approx(2 * np.sin(end - 0.3) + np.sin(end - 1.234), abs=1e-7)
    assert found["norm"] == pytest.approx(0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_with_events_resumes_anywhere(tmp_path, method):
    case = TRAP.replace({"events": KICKS, "method": method, "detectors.d": {"x": 1}})
    run(case, tmp_path / "whole.h5")
    while not run(case, tmp_path / "parts.h5", resume=True, wall_time=0).finished:
        pass
    assert_same_results(tmp_path / "parts.h5", tmp_path / "whole.h5", tolerance=0)
    with pytest.raises(InputError, match=r"events\.late\.t was 1\.234"):
        run(case.replace({"events.late.t": 1.3}), tmp_path / "parts.h5", resume=True)


def test_chebyshevs_window_does_not_cut_off_a_kicked_state(tmp_path):
    method = {"propagator": "chebyshev", "tolerance": 1e-5}
    changes = {"equation.potential": "x^2/2 + 2e4*(x > 9.8)", "method": method, "time.steps": 4}
    case = TRAP.replace(changes | {"events.kick": {"t": 0.5, "multiply": "exp(6j*x)"}})
    assert 3 * run(case.replace({"events": None})).iterations < run(case).iterations
    expected = final_state(case.replace({"method.tolerance": 1e-12}))
    assert np.abs(final_state(case) - expected).max() < 1e-4
    while not (summary := run(case, tmp_path / "r.h5", resume=True, wall_time=0)).finished:
        pass
    assert summary.norm == pytest.approx(1, abs=1e-4)


def test_an_event_outside_the_run_is_a_warning():
    (warning,) = run(TRAP.replace({"events.kick": {"t": 3, "multiply": 2}})).warnings
    assert "does nothing" in warning


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "factor", ["exp(2j*x)", lambda x: np.exp(2j * x), np.exp(2j * TRAP.axes[0].coordinates())]
)
def test_apply_does_what_an_event_does(method, factor):
    case = TRAP.replace({"method": method})
    for state in (simulation := Simulation(case)):
        if state.step == 3:
            before = state.observables["px"]
            state.apply(factor)
            assert state.observables["px"] - before == pytest.approx(2)
    assert simulation.summary.observables["x"] == pytest.approx(2 * np.sin(1.7), abs=1e-7)
    assert simulation.summary.warnings == ()


def test_a_script_that_applies_may_be_stopped_at_any_step(tmp_path):
    case = TRAP.replace({"time.steps": 6, "detectors.d": {"x": 0}})
    while True:
        for state in (simulation := Simulation(case, tmp_path / "r.h5", resume=True, wall_time=0)):
            if state.step == 2:
                state.apply("exp(1j*x)")
        if simulation.summary.finished:
            break
    assert simulation.summary.energy == pytest.approx(1)


def test_what_a_mask_removes_has_not_crossed_a_detector():
    case = TRAP.replace({"detectors.d": {"x": 0.5}})
    assert last({"events.mask": {"t": 1, "multiply": 0.5}}, case)["d"] == pytest.approx(0, abs=1e-8)
    for state in Simulation(case):
        state.apply(0.9)
        assert state.observables["d"] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", ["psi", "t", "local", "observables"])
def test_a_state_cannot_be_assigned_to(name):
    with pytest.raises(AttributeError, match=r"state\.apply"):
        setattr(next(iter(Simulation(TRAP))), name, 1)


@pytest.mark.parametrize("coupling", [None, {"a": {"b": "0.2*(x > 6)"}}])
def test_detectors_and_spectra_by_component(tmp_path, coupling):
    packet = "exp(-(x + 12)^2/8 + {}j*x)"
    case = Case(
        grid=box((60, 601)),
        components={
            "a": {"initial": packet.format(3), "norm": 1},
            "b": {"initial": packet.format(4), "norm": 2},
        },
        couplings=coupling,
        detectors={"d": {"x": 0}},
        time={"end": 10, "steps": 200},
        method={"propagator": "chebyshev"},
    )
    found = run(case, tmp_path / "r.h5").observables
    assert [found[name] for name in ("a.d", "b.d", "d")] == pytest.approx([1, 2, 3], abs=2e-3)
    for name, norm, energy in (("a", 1, 4.5), ("b", 2, 8)):
        spectrum = mpi_tdse.spectrum(tmp_path / "r.h5", component=name)
        assert np.trapezoid(spectrum.density, spectrum.energy) == pytest.approx(norm, abs=3e-3)
        assert max(spectrum.peaks, key=lambda peak: peak[1])[0] == pytest.approx(energy, abs=0.2)


def noise(grid, seed, **keys):
    eta = {"noise": "complex", "seed": seed, **keys}
    return Case(grid=grid, define={"eta": eta}, equation={"initial": "eta/sqrt(2)"})


def values(case, region=slice(None)):
    return sampler(case, "initial", region)(0.0) * 2**0.5


@pytest.mark.parametrize(
    "grid",
    [
        box((3, 12), (2, 5), boundary="periodic"),
        {"r": {"max": 5, "points": 17}, "theta": {"points": 4}},
        {"x": {"min": -3, "max": 3, "points": 41, "grading": "1 + x^2"}},
    ],
)
def test_white_noise_puts_half_a_particle_into_each_point(grid):
    cases = [noise(grid, seed) for seed in range(600)]
    weights = np.ones(())
    for basis in mpi_tdse.bases.bases_of(cases[0]):
        weights = np.multiply.outer(weights, basis.weights)
    samples = np.array([values(case) * (weights / 2) ** 0.5 for case in cases]).reshape(600, -1)
    norms, points = (abs(samples) ** 2).sum(1), weights.size
    assert norms.mean() == pytest.approx(points / 2, abs=4 * (points / 4 / 600) ** 0.5)
    assert norms.var() == pytest.approx(points / 4, rel=0.2)
    assert abs(2 * samples.conj().T @ samples / 600 - np.eye(points)).max() < 0.2
    assert abs(np.mean(samples**2)) < 0.02


@pytest.mark.parametrize("kind", ["complex", "real"])
@pytest.mark.parametrize("boundary", ["zero", "periodic"])
def test_correlated_noise_has_a_gaussian_correlation(kind, boundary):
    grid = box((200, 800), (150, 600), boundary=boundary)
    eta = values(noise(grid, 1, noise=kind, correlation_length=1.5))
    assert np.iscomplexobj(eta) == (kind == "complex")
    for shift in ((0, 0), (3, 0), (2, 4), (0, 12)):
        found = np.mean(eta.conj() * np.roll(eta, shift, (0, 1)))
        assert found == pytest.approx(np.exp(-((0.5 * np.hypot(*shift)) ** 2) / 4.5), abs=0.04)
    if boundary == "periodic":
        assert np.mean(eta[0].conj() * eta[-1]).real > 0.7


@pytest.mark.mpi
@pytest.mark.parametrize("keys", [{}, {"correlation_length": 0.9}])
def test_noise_depends_on_the_seed_and_the_name_but_not_on_the_ranks(keys):
    case = noise(box((3, 13), (2, 7), (1, 5)), 5, **keys)
    whole = values(case)
    assert values(case, np.s_[3:9:2, 1:, 2:4]) == pytest.approx(whole[3:9:2, 1:, 2:4], abs=1e-14)
    state = next(iter(Simulation(case.replace({"time": {"end": 1e-3, "steps": 1}}))))
    assert state.local * 2**0.5 == pytest.approx(whole[state.slices], abs=1e-14)
    renamed = case.replace({"define.xi": case.define["eta"].as_toml(), "equation.initial": "xi"})
    for other in (case.replace({"define.eta.seed": 6}), renamed):
        assert np.abs(values(other) - whole).min() > 1e-4


def test_noise_is_no_cause_for_warnings_unless_it_is_rescaled():
    noisy = {"define.eta": {"noise": "complex"}, "equation.initial": "30*exp(-x^2/2) + eta/sqrt(2)"}
    case = TRAP.replace(noisy | {"method": {"propagator": "chebyshev"}})
    assert run(case, comm=launcher.mpi().COMM_SELF).warnings == ()
    (warning,) = run(case.replace({"equation.norm": 900})).warnings
    assert "equation.norm rescales" in warning
