"""Files in expressions, tables as functions, and fields from other coordinates."""

import re
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import mpi_tdse
from mpi_tdse import Case, InputError
from mpi_tdse.analysis.convergence import variants
from mpi_tdse.case.reader import parse_case
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.storage.fields import read_field

AXIS = {"min": -6, "max": 6, "points": 33}
X = np.linspace(-6, 6, 33)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def values(potential, t=0.0, grid=None, region=slice(None), **define):
    case = Case(grid=grid or {"x": AXIS}, define=define, equation={"potential": potential})
    return sampler(case, "potential", region)(t)


def driven(**table):
    return Case(
        grid={"x": {"min": -8, "max": 8, "points": 65}},
        define={"E": {"file": "pulse.dat", "of": "t", **table}},
        equation={"potential": "x^2/2 - x*E", "initial": "oscillator(x, 0)"},
        time={"end": 1, "steps": 10},
    )


def save_pulse(points=11, function=np.sin):
    t = np.linspace(0, 1, points)
    np.savetxt("pulse.dat", np.c_[t, function(t)])


def test_a_stored_state_times_a_phase():
    x, y = np.meshgrid(*[np.linspace(-6, 6, 200)] * 2, indexing="ij")  # several blocks of rows
    np.save("state.npy", state := np.exp(-(x**2) - y**2 / 2 + 1j * x))
    grid = dict.fromkeys("xy", AXIS | {"points": 200})
    for stored in ({"file": "state.npy"}, state):
        found = values("a * stored * exp(i*atan2(y, x))", grid=grid, stored=stored, a=2)
        np.testing.assert_allclose(found, 2 * state * np.exp(1j * np.arctan2(y, x)), atol=1e-13)
    found = values("t * (abs(s) > 0.5)", 2, grid, (slice(90, 99), slice(70, None)), s=state)
    assert (found == 2 * (abs(state) > 0.5)[90:99, 70:]).all()
    with refused("'>' needs real values"):
        values("s > 0.5", grid=grid, s=state)


def test_a_pulse_from_a_table_drives_an_oscillator():
    save_pulse()
    position = mpi_tdse.run(driven()).observables["x"]
    assert position == pytest.approx((np.sin(1) - np.cos(1)) / 2, abs=1e-8)


def test_a_morse_curve_at_uneven_distances_gives_its_lowest_level():
    r = np.array([1, 1.2, 1.4, 1.55, 1.7, 1.8, 1.9, 2, 2.2, 2.5, 3, 3.5, 4, 5, 6, 8, 10])
    depth, a, mass = 0.2, 1.2, 1700
    np.savetxt("curve.dat", np.c_[r, depth * (1 - np.exp(-a * (r - 1.82))) ** 2][::-1])
    case = Case(
        grid={"x": {"min": 1, "max": 10, "points": 128}},
        equation={"mass": mass, "potential": {"file": "curve.dat", "interpolate": True}},
    )
    omega = a * np.sqrt(2 * depth / mass)
    level = omega / 2 - omega**2 / (16 * depth)
    assert mpi_tdse.ground(case).energies[0] == pytest.approx(level, abs=2e-7)


def test_a_table_is_a_function_of_any_expression():
    r = np.linspace(0, 9, 91)
    np.savetxt("curve.csv", np.c_[np.cos(r), r], delimiter=",", header="V (eV),r (nm)")
    np.savetxt("rows.txt", [r, np.cos(r)])
    np.save("pairs.npy", np.c_[r, np.cos(r)])
    np.savez("named.npz", r=r, V=np.cos(r))
    grid, expected = {"x": AXIS, "y": AXIS}, np.cos(np.hypot(X[:, None], X))
    for file in ("curve.csv", "rows.txt", "pairs.npy", "named.npz"):
        table = {"file": file, "of": "R"}
        found = values("bond", grid=grid, bond=table, R="hypot(x, y)")
        np.testing.assert_allclose(found, expected, atol=1e-7)
    np.testing.assert_array_equal(values(table, grid=grid, R="hypot(x, y)"), found)
    called = values("f(abs(x) + t)", 0.5, f={"file": "pairs.npy", "of": "x"})
    np.testing.assert_allclose(called, np.cos(abs(X) + 0.5), atol=1e-7)


def test_outside_the_range_the_case_must_say_what_to_use():
    np.savetxt("v.dat", [(x, 1 + x) for x in (-3, 0, 1, 3)])
    for keys in ({"interpolate": True}, {"of": "x"}):
        field = {"file": "v.dat", **keys}
        with refused("covers x from -3 to 3, but is needed at 6"):
            values(field)
        found = values(field | {"outside": "2*top"}, top=5)
        np.testing.assert_allclose(found, np.where(abs(X) > 3, 10, 1 + X), atol=1e-14)
        found = values(field | {"outside": "nearest"})
        np.testing.assert_allclose(found, 1 + X.clip(-3, 3), atol=1e-14)
    save_pulse()
    with refused("covers t from 0 to 1, but is needed at 1.05"):  # before the first step
        next(iter(mpi_tdse.Simulation(driven().replace({"time.end": 1.05}))))


def test_a_spline_does_not_ring_at_a_jump():
    x = np.linspace(-6, 6, 20)
    np.savetxt("wall.dat", np.c_[x, 1e6 * (x > 2)])
    np.savetxt("wave.dat", np.c_[x, np.sin(2.4 * x)])  # four points a period
    for keys in ({"interpolate": True}, {"of": "x"}):
        found = values({"file": "wall.dat", **keys})
        assert found.min() == 0 and found.max() == 1e6 and (np.diff(found) >= 0).all()
        found = values({"file": "wall.dat", "order": 1, **keys})
        np.testing.assert_allclose(found, np.interp(X, x, 1e6 * (x > 2)), atol=1e-8)
        np.testing.assert_allclose(
            values({"file": "wave.dat", **keys})[8:-8], np.sin(2.4 * X)[8:-8], atol=0.01
        )


def test_interpolation_is_of_order_six_whatever_the_ranks_hold():
    def smooth(x, y):
        return np.exp(1j * x * y / 9) * np.cos(x / 2 - y / 3)

    errors, grid = [], {"x": AXIS, "y": {"min": -4, "max": 5, "points": 28}}
    for points in (80, 160):
        x, y = np.linspace(-7, 7, points), 6 * np.sinh(np.linspace(1, -1, points + 9))
        field = {
            "values": xr.DataArray(smooth(x, y[:, None]), {"y": y, "x": x}),
            "interpolate": True,
        }
        whole = values(field, grid=grid)
        errors.append(abs(whole - smooth(X[:, None], np.linspace(-4, 5, 28))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.5)
    block = (slice(3, 5), slice(20, None))
    np.testing.assert_allclose(
        values(field, grid=grid, region=block), whole[block], atol=1e-14, rtol=0
    )


def test_infinite_values_stay_where_they_are():
    x = np.linspace(-5, 5, 201)
    np.savetxt("v.dat", np.c_[x, np.where(abs(x) > 4, np.inf, np.cos(x))])
    field = {"file": "v.dat", "interpolate": True, "outside": np.inf}
    case = Case(grid={"x": AXIS}, equation={"potential": field})
    found = read_field(case.equation.potential, case.axes, [X])
    np.testing.assert_allclose(found, np.where(abs(X) > 4, np.inf, np.cos(X)), atol=1e-4)


@pytest.mark.mpi
def test_files_in_expressions_on_any_number_of_ranks():
    coarse, t = np.linspace(-7, 7, 141), np.linspace(0, 1, 21)
    state = xr.DataArray(
        np.exp(-(coarse[:, None] ** 2) / 2 - coarse**2 / 2), {"y": coarse, "x": coarse}
    )
    case = Case(
        grid={"x": AXIS, "y": AXIS | {"points": 35}},
        define={
            "E": {"values": np.c_[t, np.sin(t)], "of": "t"},
            "state": {"values": state, "interpolate": True},
        },
        equation={"potential": "(x^2 + y^2)/2 - x*E", "initial": "state * exp(i*y/2)"},
        time={"end": 1, "steps": 8},
    )
    found = mpi_tdse.run(case).observables
    assert found["x"] == pytest.approx((np.sin(1) - np.cos(1)) / 2, abs=1e-5)
    assert found["y"] == pytest.approx(np.sin(1) / 2, abs=1e-5)
    with refused("covers x from -7 to 7, but is needed at 7.5"):  # by the last rank alone
        mpi_tdse.run(case.replace({"grid.x.max": 7.5}))


def test_a_list_and_a_bare_array_are_interpolated():
    x, y = np.meshgrid(np.linspace(-7, 7, 8), [-6, -5, 0, 2, 6], indexing="ij")
    np.savetxt("v.csv", np.c_[y.ravel(), x.ravel(), (x * y**2).ravel()], header="y x V")
    grid, field = {"x": AXIS, "y": AXIS}, {"file": "v.csv", "interpolate": True}
    np.testing.assert_allclose(values(field, grid=grid), X[:, None] * X**2, atol=1e-11)
    np.savetxt("v.csv", np.random.default_rng(1).random((40, 3)))
    with refused("do not form a rectangular grid"):
        values(field, grid=grid)
    np.save("v.npy", x**3)
    with refused("has no coordinates to interpolate from"):
        values(field | {"file": "v.npy"}, grid=grid)
    found = values(field | {"file": "v.npy", "extent": [["-L", "L"], [-6, 6]]}, grid=grid, L=7)
    np.testing.assert_allclose(found[:, 4], X**3, atol=1e-11)


def test_a_rank_interpolates_from_its_own_part_of_a_large_file():
    np.save("v.npy", large := np.add.outer(np.linspace(-6, 6, 8000), np.zeros(200)))
    field = {"file": "v.npy", "interpolate": True, "extent": [[-6, 6], [-6, 6]]}
    values(field, grid={"x": AXIS, "y": AXIS}, region=slice(1))  # so that imports are not counted
    tracemalloc.start()
    found = values(field, grid={"x": AXIS, "y": AXIS}, region=slice(10, 12))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found[:, 7], X[10:12], atol=1e-13)
    assert peak < large.nbytes / 2


def test_an_earlier_result_moves_to_a_finer_periodic_grid():
    ring = {"min": 0, "max": "2*pi", "points": 40, "boundary": "periodic"}
    case = Case(grid={"x": ring}, equation={"initial": "exp(2i*x)"}, time={"end": 0.5, "steps": 9})
    mpi_tdse.run(case, "coarse.h5")
    finer = {"grid.x.points": 97, "equation.initial": {"file": "coarse.h5", "interpolate": True}}
    x = case.replace(finer).axes[0].coordinates()
    found = sampler(case.replace(finer), "initial", slice(None))(0)
    np.testing.assert_allclose(found, np.exp(2j * x - 1j), atol=1e-7)


def test_components_are_taken_from_a_result_by_name():
    states = {"up": {"initial": "oscillator(x, 0)"}, "down": {"initial": "2*oscillator(x, 0, n=1)"}}
    case = Case(grid={"x": AXIS}, components=states, time={"end": 0.1, "steps": 1})
    mpi_tdse.run(case, "both.h5")
    first = {"file": "both.h5", "index": 0}
    with refused("has the components up, down. Choose one"):
        values("s", s=first)
    expected = values("2*oscillator(x, 0, n=1)")
    np.testing.assert_allclose(values("s", s=first | {"component": "down"}), expected, atol=1e-15)
    swapped = case.replace({"components": {"down": {}, "up": {}}, "equation.initial": first})
    found = sampler(swapped.component("down"), "initial", slice(None))(0)
    np.testing.assert_allclose(found, expected, atol=1e-15)


def test_a_run_is_not_resumed_after_a_file_in_an_expression_has_changed():
    save_pulse(1001)
    np.save("v.npy", bump := np.exp(-(np.linspace(-8, 8, 65) ** 2)))
    files = {"define.a": {"file": "v.npy"}, "define.b": {"file": "w.npy"}}
    np.save("w.npy", bump)
    late = "x^2/2 - x*E + b*exp(-((t - 0.985)/0.003)^2)"
    case = driven().replace(files | {"equation.initial": "2*a", "equation.potential": late})
    assert not mpi_tdse.run(case, "run.h5", wall_time=0).finished
    for change, key in [
        (lambda: np.save("v.npy", bump**2), "equation.initial"),
        (lambda: np.save("w.npy", bump**2), "equation.potential"),
        (lambda: save_pulse(1001, lambda t: np.sin(t) + 1e-3 * (t == 0.98)), "equation.potential"),
    ]:
        change()
        with refused(f"{key} has other values"):
            mpi_tdse.run(case, "run.h5", resume=True)
        np.save("v.npy", bump), np.save("w.npy", bump), save_pulse(1001)
    assert mpi_tdse.run(case, "run.h5", resume=True).finished


def test_converge_refines_the_grid_only_under_files_that_are_interpolated():
    save_pulse()
    np.save("v.npy", np.linspace(-8, 8, 65) ** 2)
    stored = {"define.V": {"file": "v.npy"}, "equation.potential": "V/2 - x*E"}
    case = driven().replace(stored)
    assert variants.tabulated(driven()) == []
    assert variants.tabulated(case) == ["equation.potential"]
    smooth = {"define.V.interpolate": True, "define.V.extent": [[-8, 8]]}
    assert variants.tabulated(case.replace(smooth)) == []


def test_a_result_is_drawn_after_its_table_has_gone(tmp_path):
    save_pulse()
    mpi_tdse.run(driven(), "run.h5")
    (tmp_path / "pulse.dat").unlink()
    assert mpi_tdse.plot("run.h5", "late.png", time=0.5).stat().st_size > 0


def test_the_text_of_a_case_keeps_its_files_and_opens_none():
    case = driven(outside=0, order=3)
    case = case.replace({"define.s": np.ones(65), "equation.initial": "s"})
    read = parse_case(case.to_toml())
    assert read == case
    assert read.equation.potential.depends_on_time
    with refused("given from Python"):
        sampler(read, "initial", slice(None))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"of": "2"}, "must be a function of t or the coordinates"),
        ({"of": "E"}, "defined by itself"),
        ({"outside": "zero"}, 'outside must be a number, or "nearest"'),
        ({"order": 2}, "order must be 1, 3 or 5"),
        ({"interpolat": True}, "Did you mean 'interpolate'?"),
        ({"of": None, "outside": 0}, "applies only with interpolate = true"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=f"^define.E: .*{re.escape(message)}"):
        driven(**keys)
