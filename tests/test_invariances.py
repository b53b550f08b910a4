"""The same physics, written in another way, gives the same state, records and warnings.

A new feature joins FEATURES and `written`.
"""

import random
from dataclasses import dataclass
from math import pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tdse import Case, Simulation, ground

END = 0.3
BOX = {"x": (-4.0, 4.5, 25), "y": (-3.5, 4.0, 19)}
ENDS = ("zero", "wall", "periodic", "absorbing", "graded")
STATIONARY = ("A", "rotation", "inf", "g", "convolution", "mass", "components", "coupling")
FEATURES = (*STATIONARY, "A(t)", "V(t)", "loss", "source", "event")


@dataclass(frozen=True)
class Writing:
    """How a problem is written down. The defaults leave it as it is."""

    swapped: bool = False
    origin: tuple[float, float] = (0.0, 0.0)
    offset: float = 0.0  # of the potential
    gauge: float = 0.0
    length: float = 1.0  # each unit's value in the new units
    time: float = 1.0
    hbar: float = 1.0
    reordered: bool = False
    respelled: bool = False

    @property
    def energy(self):
        return self.hbar / self.time


def numbers(low, high):
    return st.floats(low, high).map(lambda value: round(value, 3))


SCALES = st.sampled_from([1e-9, 0.03, 7.0, 1e5])
WRITINGS = {
    "swapped axes": st.just(Writing(swapped=True)),
    "shifted origin": st.builds(Writing, origin=st.tuples(numbers(1, 30), numbers(-30, -1))),
    "constant in V": st.builds(Writing, offset=st.sampled_from([-20.0, 3.0, 40.0])),
    "gauge": st.builds(Writing, gauge=numbers(0.5, 2)),
    "units": st.builds(Writing, length=SCALES, time=SCALES, hbar=SCALES),
    "order of components": st.just(Writing(reordered=True)),
    "spelling": st.just(Writing(respelled=True)),
}


def problem(seed, way, features):
    """Returns the ends of the two axes, and a set of features that can go together."""
    generator = random.Random(f"{seed} {way}")
    kinds = [kind for kind in ENDS if kind != "absorbing" or "loss" in features]
    ends = dict(zip("xy", generator.choices(kinds, k=2), strict=True))
    chosen = {name for name in features if generator.random() < 0.4}
    chosen |= {"components"} if way == "order of components" or "coupling" in chosen else set()
    if "graded" in ends.values():
        chosen -= {"convolution"}
    if way == "shifted origin" or "mass" in chosen:  # a rotation is about the origin
        chosen -= {"rotation"}
    return ends, chosen


def written(ends, features, way, *, has_time):
    """Returns the case. Its formulas are in X, Y and T, the coordinates of the plain writing."""
    has, unit, length = features.__contains__, way.energy, way.length
    names = dict(zip("xy", "yx" if way.swapped else "xy", strict=True))
    define, grid = {"T": f"t/{way.time}" if has_time else 0}, {}
    for (old, new), origin in zip(names.items(), way.origin, strict=True):
        low, high, points = BOX[old]
        define[old.upper()] = f"({new}/{length} - {origin})"
        grid[new] = {"min": (low + origin) * length, "max": (high + origin) * length}
        grid[new] |= {"points": points, "boundary": ends[old].replace("graded", "wall")}
        grid[new] |= {"layer": 2.6 * length} if ends[old] == "absorbing" else {}
        grid[new] |= {"grading": f"8 + {define[old.upper()]}"} if ends[old] == "graded" else {}
    # The gauge function repeats with the box, so that it suits every boundary.
    a, b = (2 * pi / (high - low) for low, high, _ in BOX.values())
    define["chi"] = f"{way.gauge}*sin({a}*X)*cos({b}*Y)"
    slopes = f"{way.gauge * a}*cos({a}*X)*cos({b}*Y)", f"{-way.gauge * b}*sin({a}*X)*sin({b}*Y)"
    field = f"({0.4 * has('A')} + {0.8 * has('A(t)')}*T)"
    vector = [f"{field}*sin({b}*Y) + {slopes[0]}", f"{field}*cos({a}*X) + {slopes[1]}"]
    potential = f"X^2/2 + 0.7*Y^2 + 0.3*X*Y + {way.offset}" + " + X*T" * has("V(t)")
    potential += " - 0.2j*Y^2" * has("loss") + " + inf*(X + Y/3 > 3.1)" * has("inf")
    mass = way.hbar * way.time / length**2
    equation = {"hbar": way.hbar, "mass": f"{mass}*(1 + 0.2*sin({a}*X))" if has("mass") else mass}
    if has("rotation") and way.respelled:
        vector = [f"{vector[0]} - 0.3*Y", f"{vector[1]} + 0.3*X"]
        potential += " - 0.3^2*(X^2 + Y^2)/2"
    elif has("rotation"):
        equation["rotation"] = (-0.3 if way.swapped else 0.3) / way.time
    if features & {"A", "A(t)"} or way.gauge or (has("rotation") and way.respelled):
        vector = [f"{way.hbar / length}*({text})" for text in vector]
        equation["vector_potential"] = vector[:: -1 if way.swapped else 1]
    equation["potential"] = f"{unit}*({potential})"
    density = "(abs(a)^2 + abs(b)^2)" if has("components") else "abs(psi)^2"
    if has("g"):
        strength = 3 * unit * length**2
        equation |= (
            {"nonlinear": f"{strength}*{density}"} if way.respelled else {"interaction": strength}
        )
    if has("convolution"):
        kernel = f"exp(-{length**2}*(k{names['x']}^2 + 0.5*k{names['y']}^2))"
        strength = 2 * unit * length**2
        kernel, strength = (f"{strength}*{kernel}", 1) if way.respelled else (kernel, strength)
        equation["convolution"] = {"kernel": kernel, "strength": strength}
    first = {"initial": f"exp(-X^2 - Y^2/2 + i*X + i*chi)/{length}"}
    if has("source"):
        first["source"] = f"{unit / length}*T*exp(-X^2 - Y^2 + i*chi - i*{way.offset}*T)"
    tables = {"equation": equation | first}
    if has("components"):
        second = {"initial": f"X*exp(-X^2 - Y^2 + i*chi)/{length}", "potential": f"{unit}*cos(X)"}
        parts = [("a", first), ("b", second)][:: -1 if way.reordered else 1]
        tables = {"equation": equation, "components": dict(parts)}
    if has("coupling"):
        row, column, sign = ("b", "a", -1) if way.respelled else ("a", "b", 1)
        tables["couplings"] = {row: {column: f"{unit / 2}*exp({sign * a}*i*X)"}}
    method = {"stencil_radius": 3, "element_order": 3}
    if has_time:
        method |= {"propagator": "auto", "time_error": 1e-7}
        tables["time"] = {"end": END * way.time, "steps": 6}
        if has("event"):
            tables["events"] = {"kick": {"t": 0.13 * way.time, "multiply": f"exp(i*sin({a}*X))"}}
        tables["integrals"] = {"squares": f"{length**2}*{density}^2"}
        tables["overlaps"] = {"rest": f"exp(-X^2 - Y^2 + i*chi)/{length}"}
        tables["detectors"] = {"d": {names["x"]: (0.4 + way.origin[0]) * length}}
    return Case(grid=dict(sorted(grid.items())), define=define, method=method, **tables)


def in_plain_writing(psi, plain, way, t):
    psi = psi.reshape(-1, *psi.shape[-2:])[:: -1 if way.reordered else 1] * way.length
    psi = psi.swapaxes(1, 2) if way.swapped else psi
    x, y = (2 * pi * axis.coordinates() / (axis.max - axis.min) for axis in plain.axes)
    return psi * np.exp(1j * way.offset * t - 1j * way.gauge * np.outer(np.sin(x), np.cos(y)))


def topics(warnings):
    """The messages without their numbers and names, which depend on the writing."""
    return sorted(
        {" ".join(text.split()[-3:]).translate(str.maketrans("", "", "xy")) for text in warnings}
    )


def final(case):
    simulation = Simulation(case)
    *_, state = simulation
    return state.gather(), state.observables, simulation.summary.warnings


@pytest.mark.parametrize("way", WRITINGS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), data=st.data())
def test_a_run_does_not_depend_on_the_writing(way, seed, data):
    (ends, features), other = problem(seed, way, FEATURES), data.draw(WRITINGS[way])
    plain = written(ends, features, Writing(), has_time=True)
    expected, records, warnings = final(plain)
    psi, found, told = final(written(ends, features, other, has_time=True))
    assert np.abs(in_plain_writing(psi, plain, other, END) - expected).max() < 1e-5
    for name in ("d", "squares", "rest"):
        assert found[name] == pytest.approx(records[name], abs=1e-5)
    assert found["energy"] / other.energy - other.offset == pytest.approx(
        records["energy"], abs=1e-4
    )
    assert topics(told) == topics(warnings)


@pytest.mark.parametrize("way", WRITINGS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), data=st.data())
def test_a_ground_state_does_not_depend_on_the_writing(way, seed, data):
    (ends, features), other = problem(seed, way, STATIONARY), data.draw(WRITINGS[way])
    plain = written(ends, features, Writing(), has_time=False)
    expected = ground(plain, excitations=2)
    found = ground(written(ends, features, other, has_time=False), excitations=2)
    assert found.excitations / other.energy == pytest.approx(expected.excitations, abs=1e-5)
    assert found.energies / other.energy - other.offset == pytest.approx(
        expected.energies, abs=1e-7
    )
    density = np.abs(in_plain_writing(found.gather(), plain, other, 0)) ** 2
    assert np.abs(density - np.abs(expected.gather()) ** 2).max() < 1e-5
    assert topics(found.warnings) == topics(expected.warnings)
