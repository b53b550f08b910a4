"""The warnings are judged against the true error of a free packet."""

import tracemalloc

import pytest
from runs import small_case

from mpi_tdse.analysis.checks import check
from mpi_tdse.analysis.ground import ground
from mpi_tdse.case import Case, load_case
from mpi_tdse.case.reader import example_names
from mpi_tdse.diagnostics import resources
from mpi_tdse.errors import InputError
from mpi_tdse.simulation.loop import run
from mpi_tdse.storage import disk


def packet(changes=None):
    formula = "free_packet(x, t, alpha=1, center=-5, k=k)"
    return Case(
        grid={"x": {"min": -20, "max": 20, "points": 241}},
        define={"k": 5},
        equation={"initial": formula.replace(" t,", " 0,"), "exact": formula},
        time={"end": 2, "steps": 32},
    ).replace(changes or {})


def warnings_of(case):
    messages = []
    summary = run(case, notify=messages.append)
    assert [text for text in messages if text.startswith("warning")] == [
        f"warning: {text}" for text in summary.warnings
    ]
    return summary.warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid.x.points": 120}, "too coarse in x for the initial state"),
        ({"grid.x.points": 33}, "too coarse in x for the initial state"),  # looks like k = 0
        ({"grid.x.points": 600, "method.stencil_radius": 1}, "too coarse in x"),
        ({"method.pade_order": 1}, "time step is too long"),
        ({"time.steps": 5}, "time step is too long"),
        ({"grid.x.min": -6}, "initial state touches the edge in x"),
    ],
)
def test_a_large_error_gets_its_warning_once(changes, words):
    case = packet(changes)
    (warning,) = check(case).warnings
    assert words in warning
    found = warnings_of(case)
    assert found[0] == warning and sum(text.endswith(warning[-30:]) for text in found) == 1
    assert run(case).e2 > 0.05


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"grid.x.points": 160},
        {"method.pade_order": 2, "time.steps": 80},
        {"method.propagator": "chebyshev", "time.steps": 1},
    ],
)
def test_a_small_error_gets_none(changes):
    assert warnings_of(packet(changes)) == ()
    assert run(packet(changes)).e2 < 0.01


def test_the_advised_steps_are_enough():
    (warning,) = check(packet({"method.pade_order": 2, "time.steps": 10})).warnings
    steps = int(warning.partition("time.steps to ")[2].split()[0])
    assert 1e-4 < run(packet({"method.pade_order": 2, "time.steps": steps})).e2 < 0.01


@pytest.mark.parametrize(
    ("axis", "warned"),
    [
        ({}, "edge in x"),
        ({"boundary": "wall"}, None),
        ({"boundary": "periodic"}, "seam of the periodic axis x"),
        ({"boundary": "absorbing", "layer": 4}, None),
    ],
)
def test_reaching_the_edge_midway(axis, warned):
    case = packet({"grid.x": {"min": -16, "max": 6, "points": 161, **axis}})
    assert check(case).warnings == ()
    found = warnings_of(case)
    assert len(found) == bool(warned) and all("at t = 1." in w and warned in w for w in found)


def test_a_grid_that_becomes_too_coarse_midway():
    case = packet({"equation.potential": "-8*x*t", "define.k": 0, "time.steps": 64})
    assert check(case).warnings == ()
    assert any("too coarse in x for the state at t" in text for text in warnings_of(case))


@pytest.mark.parametrize(
    ("potential", "words"),
    [
        ("where(abs(x) < 0.05, 40, 0)", "changes sharply"),
        ("-1/sqrt(x**2 + 1e-4)", "changes sharply"),
        ("-300 * exp(-x**2/4)", "the speed that the potential can give"),
        ("12000 * (1 + tanh((abs(x) - 15)/0.6))", None),
        ("x**4/200 + 1/sqrt(x**2 + 1)", None),
    ],
)
def test_a_grid_too_coarse_for_the_potential(potential, words):
    found = check(packet({"equation.potential": potential})).warnings
    assert [words in text for text in found] == ([True] if words else [])


def test_a_smooth_potential_in_a_condensate_at_rest_raises_no_alarm():
    grid = {"x": {"min": -40, "max": 40, "points": 200, "boundary": "periodic"}}
    equation = {"initial": 1, "interaction": 1, "potential": "3 * tanh(t/4)**2 * exp(-x**2/8)"}
    assert warnings_of(Case(grid=grid, equation=equation, time={"end": 1, "steps": 17})) == ()


@pytest.mark.mpi
@pytest.mark.parametrize("axis", ["x", "y"])
def test_each_axis_is_judged_by_itself_on_any_ranks(axis):
    def topics(changes):
        return [text.split(".")[0] for text in check(small_case(changes)).warnings]

    assert topics({}) == []
    assert topics({f"grid.{axis}.max": 2}) == [
        f"the initial state touches the edge in {axis}, where it is reflected"
    ]
    fast = {"equation.initial": f"exp(-(x*x + y*y)/2 + 5j*{axis})", "time.steps": 60}
    assert topics(fast) == [f"the grid is too coarse in {axis} for the initial state"]
    (sharp,) = topics({"equation.potential": f"50 * ({axis} > 2.4)"})
    assert f"in {axis} for the potential" in sharp


@pytest.mark.parametrize("name", example_names())
def test_the_examples_raise_no_alarm(name):
    assert check(load_case(name), ranks=1).warnings == ()


def traced_run(case, path):
    """The summary, and the peak memory over what `check` foretold, the program's own aside."""
    run(small_case(), path.with_name("first.h5"))  # imports and kernels are not the grid's memory
    tracemalloc.start()
    summary = run(case, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return summary, peak / (check(case).memory_per_rank - resources.PROGRAM_BYTES)


def test_the_sizes_are_those_of_a_run(tmp_path):
    case = small_case({"grid.x.points": 304, "grid.y.points": 260, "time.steps": 1})
    case = case.replace({"time.end": 0.002, "output.stride": [1, 2]})
    assert 0.5 < traced_run(case, tmp_path / "r.h5")[1] < 1.1
    assert check(case).output_bytes == pytest.approx((tmp_path / "r.h5").stat().st_size, rel=0.05)
    one, two, four = (check(case, ranks).memory_per_rank for ranks in (1, 2, 4))
    assert one - two == 2 * (two - four) > 0.4 * (one - resources.PROGRAM_BYTES)


def test_the_factors_are_counted_and_a_subdivided_step_adds_none(tmp_path):
    case = small_case({"method.pade_order": 20, "method.stencil_radius": 20, "time.steps": 1})
    case = case.replace({"grid.x.points": 60, "grid.y.points": 50, "time.end": 8})
    summary, share = traced_run(case, tmp_path / "r.h5")
    assert summary.subdivided == 1
    assert 0.5 < share < 1.2


def test_a_grid_beyond_memory_is_refused_here_but_can_be_planned_for():
    huge = small_case({"grid.x.points": 250_000, "grid.y.points": 250_000})
    for attempt in (run, check):
        with pytest.raises(InputError, match=r"250000 × 250000 points need .* TB of memory"):
            attempt(huge)
    report = check(huge, ranks=10_000)
    assert 1e9 < report.memory_per_rank < 4e9 and "not checked" in report.warnings[0]


def test_a_result_beyond_the_disk_is_refused(tmp_path, monkeypatch):
    case = small_case({"output.snapshots": 7})
    monkeypatch.setattr(disk, "free_bytes", lambda folder: resources.output_bytes(case) - 1)
    with pytest.raises(InputError, match="of disk"):
        run(case, tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())
    (warning,) = run(case.replace({"output.compress": True}), tmp_path / "r.h5").warnings
    assert "may need" in warning


@pytest.mark.parametrize("key", ["equation.potential", "equation.exact", "observables.right"])
def test_check_evaluates_every_field(key):
    with pytest.raises(InputError, match=f"{key}.*x = 0"):
        check(small_case({key: "1/x"}))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method.propagator": "chebyshev", "equation.potential": "-1j*(x > 6)"}, "complex pot"),
        ({"method.propagator": "chebyshev", "equation.potential": "1e12*(x > 6)"}, "terms a step"),
        ({"equation.initial": 0, "equation.source": "x", "equation.normalize": True}, "normalize"),
        ({"equation.initial": "1e200"}, "overflows"),
        ({"equation.exact": "1/(t - 0.6)"}, "equation.exact"),
    ],
)
def test_check_refuses_what_a_run_refuses_in_the_same_words(changes, words):
    messages = set()
    for attempt in (check, run):
        with pytest.raises(InputError, match=words) as refusal:
            attempt(small_case(changes))
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_the_memory_of_a_ground_state_does_not_depend_on_the_propagator():
    huge, messages = small_case({"grid.x.points": 250_000, "grid.y.points": 250_000}), set()
    for changes in ({}, {"method.propagator": "chebyshev"}, {"equation.potential": "x*t"}):
        with pytest.raises(InputError, match="TB of memory") as refusal:
            ground(huge.replace(changes))
        messages.add(str(refusal.value))
    assert len(messages) == 1


@pytest.mark.mpi
def test_a_phase_that_the_vector_potential_takes_out_is_no_aliasing():
    fast = small_case({"equation.initial": "exp(-(x^2 + y^2)/2 + 13.46j*x)"})  # 2π/h
    assert ["too coarse in x" in text for text in check(fast).warnings] == [True]
    assert check(fast.replace({"equation.vector_potential": [13.46, 0]})).warnings == ()
