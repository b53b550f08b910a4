"""A case's keys, defaults, refusals, and changes."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_tdse.case import Axis, Case, load_case
from mpi_tdse.case.durations import parse_duration
from mpi_tdse.case.reader import example_names, example_summary, example_text, parse_case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

BASE = Case(
    grid={"x": {"min": "-L", "max": "L", "points": "4*L + 1"}, "y": Axis(min=0, max=3, points=7)},
    define={"L": 5, "dt": 0.1},
    equation={"initial": "exp(-x^2)"},
    time={"end": 0.3, "steps": "0.3 / dt"},
)


def test_defaults_and_derived_values():
    assert (BASE.shape, BASE.cell_volume, BASE.masses) == ((21, 7), 0.25, (1, 1))
    assert (BASE.time.steps, BASE.time.step) == (3, pytest.approx(0.1))
    method = {"propagator": "pade", "pade_order": 4, "stencil_radius": 8, "tolerance": 1e-12}
    method |= {"split_order": 6, "derivatives": "stencil", "potential_sampling": "point"}
    assert dict(BASE.method).items() >= method.items()
    assert list(dict(BASE.output).values()) == [11, 1, 1, False, 900]
    assert BASE.is_autonomous_linear


def test_a_changed_definition_reaches_the_numbers():
    changed = BASE.replace({"define.L": 2, "define.dt": "0.1/2"})
    assert (changed.shape, changed.axes[0].min, changed.time.steps) == ((9, 7), -2, 6)
    assert BASE.shape == (21, 7)


def test_a_case_cannot_be_changed():
    with pytest.raises(AttributeError):
        BASE.name = "other"
    with pytest.raises(ValueError, match="frozen"):
        BASE.time.steps = 5
    with pytest.raises(TypeError):
        BASE.define["L"] = 1


def test_parts_of_one_case_and_numpy_numbers_build_another():
    time = {"end": np.float32(0.5), "steps": np.int64(4)}
    other = Case(grid=BASE.grid, equation=BASE.equation, method=BASE.method, time=time)
    assert (other.axes, other.equation, other.time.step) == (BASE.axes, BASE.equation, 0.125)
    assert other.replace({"equation.mass": np.array([1, 2])}).masses == (1, 2)


def test_only_a_run_needs_the_time_table():
    case = BASE.replace({"time": None})
    assert not case.has_time
    assert parse_case(case.to_toml()) == case
    with pytest.raises(InputError, match=r"needs a table \[time\]"):
        case.snapshot_steps()


@given(st.floats(0.01, 1e3), st.integers(1, 200), st.integers(1, 200))
def test_coordinates_hit_zero_and_both_ends(spacing, left, right):
    axis = Axis(min=-left * spacing, max=right * spacing, points=left + right + 1)
    points = axis.coordinates()
    assert (points[0], points[left], points[-1]) == (axis.min, 0, axis.max)
    np.testing.assert_allclose(np.diff(points), spacing, rtol=1e-12)


def test_a_periodic_axis_leaves_out_its_end():
    assert Axis(min=1, max=3, points=4, boundary="periodic").coordinates().tolist() == [
        1,
        1.5,
        2,
        2.5,
    ]


@given(st.integers(1, 500), st.integers(2, 600))
def test_snapshots_are_at_the_nearest_steps(steps, snapshots):
    found = BASE.replace({"time.steps": steps, "output.snapshots": snapshots}).snapshot_steps()
    assert len(set(found)) == min(snapshots, steps + 1)
    assert abs(found - np.linspace(0, steps, len(found))).max() <= 0.5 + 1e-9


def test_a_single_snapshot_is_of_the_end():
    assert BASE.replace({"output.snapshots": 1}).snapshot_steps() == [3]


CHEBYSHEV = {"method.propagator": "chebyshev"}
ABSORBING = {"grid.x.boundary": "absorbing"}
REFUSALS = [
    ({"equation.potental": 1}, "equation.potental: unknown key. Did you mean 'potential'?"),
    ({"equation.exatc": None}, "Did you mean 'exact'?"),
    ({"equation.normalise": True}, "Did you mean 'normalize'?"),
    ({"equation.omega": 1}, "go in [define]"),
    ({"metod.pade_order": 1}, "metod: unknown key. Did you mean 'method'?"),
    ({"steps": 1}, "Did you mean 'steps' in [time]?"),
    ({"method.M": 1}, "Did you mean 'pade_order'?"),
    ({"time.dt": 1}, "Give end and steps"),
    ({"grid.x.n": 9}, "Did you mean 'points'?"),
    ({"grid.points": 9}, "belongs to an axis"),
    ({"define.l": 3}, "neither defines nor uses l. Did you mean 'L'?"),
    ({"time.steps.x": 3}, "steps is not a table"),
    ({"time..steps": 3}, "is not a key"),
    ({"time": 3}, "time: must be a table"),
    ({"grid": None}, "grid: missing"),
    ({"grid.x": None}, "x alone, x and y"),
    ({"grid.x": [0, 1, 9]}, "an axis is written"),
    ({"grid.x.max": None}, "grid.x.max: missing"),
    ({"grid.x.max": -9}, "grid.x: min (-5) must be less than max (-9)"),
    ({"grid.x.min": 1e16, "grid.x.max": 1e16 + 4}, "beyond double precision"),
    ({"grid.x.min": -1e308, "grid.x.max": 1e308}, "beyond double precision"),
    ({"grid.x.points": 2}, "grid.x.points: must be at least 3"),
    ({"grid.x.points": 10.5}, "not a whole number"),
    ({"grid.x.points": True}, "neither a number"),
    ({"grid.x.points": 10**30}, "must be at most 16,777,216"),
    ({"grid.x.points": 10**6, "grid.y.points": 10**6}, "grid: 1e+12 points are over the limit"),
    ({"grid.x.boundary": "periodical"}, "Did you mean 'periodic'?"),
    ({"grid.x.layer": 1}, 'needs boundary = "absorbing"'),
    (ABSORBING, "needs layer"),
    (ABSORBING | {"grid.x.layer": 5}, "less than 5"),
    (ABSORBING | {"grid.x.layer": 1.9}, "Widen it to at least 2,"),
    ({"equation.mass": 0}, "equation.mass: must be greater than 0"),
    ({"equation.mass": [1, 2, 3]}, "3 masses"),
    ({"equation.hbar": "1 + x^2"}, "depends on x"),
    ({"equation.hbar": "mass", "equation.mass": "hbar"}, "defined by itself"),
    ({"equation.interaction": "2j"}, "must be real"),
    ({"equation.normalize": "maybe"}, "true or false"),
    ({"equation.potential": {"flie": "v.npy"}}, "Did you mean 'file'?"),
    ({"equation.potential": {"file": "data\new.npy"}}, "backslash"),
    ({"equation.potential": np.ones((7, 21))}, "looks transposed"),
    ({"equation.potential": np.ones(7)}, "has shape (7,), but the grid is (21, 7)"),
    ({"equation.potential": np.full((21, 7), "a")}, "not real or complex"),
    ({"equation.potential": np.ma.masked_all((21, 7))}, "masked"),
    ({"equation.potential": lambda x: x}, "must take (x, y) or (x, y, t)"),
    ({"equation.potential": lambda x, t: x}, "must take (x, y) or (x, y, t)"),
    ({"equation.potential": lambda y, x: x}, "must take (x, y) or (x, y, t)"),
    ({"time.end": float("nan")}, "not a finite number"),
    ({"time.end": 0}, "time: end must differ from start"),
    ({"time.start": 1e15, "time.end": "1e15 + 1"}, "beyond double precision"),
    ({"time.steps": 0}, "time.steps: must be at least 1"),
    ({"time.steps": 1e10}, "time.steps: must be at most"),
    ({"method.pade_order": 25}, "method.pade_order: must be at most 24"),
    ({"method.stencil_radius": 41}, "method.stencil_radius: must be at most 40"),
    ({"method.tolerance": 0}, "must be at least 1e-15"),
    ({"output.stride": [2]}, "one for each axis"),
    ({"output.stride": 0}, "output.stride: must be from 1"),
    ({"output.checkpoint_every": "10:60"}, "output.checkpoint_every: '10:60' is not a duration"),
    ({"observables.energy": "x"}, "built in"),
    ({"observables": {"a/b": "x"}}, "cannot be a name"),
    ({"observables.far": "x >"}, "observables.far: "),
    ({"name": "../up"}, "name: "),
    (CHEBYSHEV | {"equation.interaction": 1}, "has an interaction"),
    (CHEBYSHEV | {"equation.source": "x"}, "has a source"),
    (CHEBYSHEV | ABSORBING | {"grid.x.layer": 2}, "has an absorbing axis"),
]


@pytest.mark.parametrize(("overrides", "message"), REFUSALS, ids=[m for _, m in REFUSALS])
def test_refusal(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        BASE.replace(overrides)


def test_a_misspelt_argument_is_refused_like_a_key():
    with pytest.raises(InputError, match="Did you mean 'equation'"):
        Case(grid=BASE.grid, equations={})


def test_a_zero_source_is_none():
    assert BASE.replace(CHEBYSHEV | {"equation.source": "0*L"}).equation.source is None


@pytest.mark.parametrize("name", example_names())
def test_examples_survive_text_and_pickle(name):
    case = load_case(name)
    assert case.name == name
    assert example_text(name).startswith(f"# {example_summary(name)}\n")
    for copy in (parse_case(case.to_toml()), pickle.loads(pickle.dumps(case))):
        assert copy == case != case.replace({f"grid.{min(case.grid)}.points": 999})
        assert (copy.axes, copy.equation, copy.method) == (case.axes, case.equation, case.method)


def test_arrays_and_functions_are_described_in_the_text_and_cannot_be_run_from_it():
    array = np.ones(BASE.shape)
    case = BASE.replace({"equation.initial": array, "equation.potential": lambda x, y, t: x})
    read = parse_case(case.to_toml())
    assert read.equation.initial == case.equation.initial
    assert read.equation.initial != BASE.replace({"equation.initial": 2 * array}).equation.initial
    assert case != case.replace({"equation.potential": lambda x, y, t: y})
    assert not read.is_autonomous_linear
    with pytest.raises(InputError, match="given from Python"):
        sampler(read, "initial", slice(None))


@pytest.mark.parametrize(
    ("text", "seconds"),
    {"1h30m": 5400, "1.5 H": 5400, "2d 1s": 172801, "15min": 900, "90": 90, 0.5: 0.5}.items(),
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


def test_durations_as_slurm_writes_them():
    seconds = {"1-02:03:04": 93784, "1-02:03": 93780, "1-12": 129600, "2:03:04": 7384}
    seconds |= {"30:00": 1800, "90:05": 5405, "240": 240}
    assert {text: parse_duration(text) for text in seconds} == seconds


@pytest.mark.parametrize("text", ["", "1h30", "30m1h", "1,5h", "-5", "nan", "10:60", "1-", "5ms"])
def test_unclear_durations(text):
    with pytest.raises(InputError, match="1h30m"):
        parse_duration(text)


def test_reading_and_sampling_a_case_imports_nothing_heavy():
    script = (
        "import sys; from mpi_tdse.case import load_case;"
        "from mpi_tdse.grid.sampling import sampler;"
        "sampler(load_case('single-slit'), 'initial', slice(None));"
        "print({'scipy', 'numba', 'h5py', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60).strip() == b"set()"
