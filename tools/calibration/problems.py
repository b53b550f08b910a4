"""Random problems of the kinds that users bring, with ħ = 1.

Each function draws the physics, and the scales from which a careful user would choose the settings.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, log, pi, sqrt
from random import Random
from typing import Any, NamedTuple

import numpy as np


class Curve(NamedTuple):
    """A definition that the user may have as a table, whose rows should be `spacing` apart."""

    name: str
    argument: str
    function: Callable[[Any], Any]
    spacing: float


@dataclass
class Problem:
    ranges: dict[str, tuple[float, float]]  # that hold the state, or that it leaves through layers
    wave_number: float  # the largest that matters
    tables: dict[str, Any]
    boundaries: tuple[str, ...] = ("zero", "zero", "periodic")  # to choose from
    end: float | None = None  # None asks for stationary states
    energy: float = 0.0  # the largest that matters
    wavelength: float = 0.0  # of the slowest waves that leave
    reach: float = 0.0  # how far beyond the ranges those waves get by the end
    states: int = 1
    breaks: list[float] = field(default_factory=list)  # the jumps of the potential
    curve: Curve | None = None
    is_closed: bool = False  # whether the box itself is part of the problem


def log_uniform(random: Random, low: float, high: float) -> float:
    return exp(random.uniform(log(low), log(high)))


def packet(centre: float, alpha: float, k: float, axis: str = "x") -> str:
    return f"free_packet({axis}, 0, center={centre}, alpha={alpha}, k={k})"


def free_flight(random: Random) -> Problem:
    alpha, k, end = random.uniform(0.4, 1.5), random.uniform(0, 4), random.uniform(1, 6)
    width = 4.5 * sqrt(1 / alpha**2 + (alpha * end) ** 2)
    fastest = k + 3 * alpha
    return Problem(
        {"x": (min(-4.5 / alpha, k * end - width), k * end + width)},
        fastest,
        {"equation": {"initial": packet(0, alpha, k)}},
        end=end,
        energy=fastest**2 / 2,
    )


def anharmonic_trap(random: Random) -> Problem:
    shift, quartic = random.uniform(0.5, 3.5), log_uniform(random, 1e-3, 0.05)
    farthest = shift + 2.2
    energy = farthest**2 / 2 + quartic * farthest**4
    equation = {"potential": f"x^2/2 + {quartic}*x^4", "initial": packet(shift, 1, 0)}
    return Problem(
        {"x": (-farthest - 3, farthest + 3)},
        sqrt(2 * energy) + 1,
        {"equation": equation},
        end=random.uniform(3, 25),
        energy=energy,
    )


def _scattering(random: Random, ratio: float, shape: str, width: float) -> tuple[Problem, float]:
    """Returns a packet that meets a barrier of `ratio` times its energy, and that height."""
    alpha, k = random.uniform(0.2, 0.45), random.uniform(1.5, 4)
    start, fastest = 4 / alpha + 2 * width, k + 3 * alpha
    end = random.uniform(1.5, 3.5) * start / k
    equation = {"potential": "V", "initial": packet(-start, alpha, k)}
    height = ratio * (k**2 / 2)
    problem = Problem(
        {"x": (-start - 4 / alpha, start)},
        fastest,
        {"define": {"V": f"{height}*{shape}"}, "equation": equation},
        ("absorbing",),
        end,
        fastest**2 / 2,
        2 * pi / max(k - 1.5 * alpha, 1),
        (fastest + alpha) * end,
    )
    return problem, height


def smooth_barrier(random: Random) -> Problem:
    width, ratio = log_uniform(random, 0.3, 2), random.choice([-1, 1, 1]) * random.uniform(0.4, 1.3)
    found, height = _scattering(random, ratio, f"exp(-(x/{width})^2)", width)
    found.wave_number = sqrt(found.wave_number**2 + 2 * max(0, -height)) + 1 / width
    found.curve = Curve("V", "x", lambda x: height * np.exp(-((x / width) ** 2)), width / 4)
    return found


def square_barrier(random: Random) -> Problem:
    half, ratio = log_uniform(random, 0.15, 1.5), log_uniform(random, 0.1, 1.4)
    found, _ = _scattering(random, ratio, f"(abs(x) < {half})", half)
    found.breaks, found.wave_number = [-half, half], 3 * found.wave_number
    return found


def lattice(random: Random) -> Problem:
    """Returns a packet in a lattice that goes on beyond the box."""
    depth, period, k = log_uniform(random, 0.05, 1), random.uniform(1, 2), random.uniform(1, 2.5)
    end = random.uniform(8, 25)
    equation = {"potential": f"{depth}*cos(2*pi*x/{period})", "initial": packet(0, 0.3, k)}
    fastest = k + 2 * pi / period
    return Problem(
        {"x": (-15 - 0.5 * fastest * end, 15 + (k + 0.6) * end)},
        fastest,
        {"equation": equation},
        ("absorbing",),
        end,
        fastest**2 / 3,
        2 * pi / k,
        fastest * end,
    )


def driven_atom(random: Random) -> Problem:
    omega, cycles = random.uniform(0.25, 0.8), random.randint(2, 4)
    amplitude, length = random.uniform(0.1, 0.5), 2 * pi * cycles / omega

    def pulse(t: Any) -> Any:
        return amplitude * np.sin(pi * t / length) ** 2 * np.sin(omega * t)

    define = {"s": "sqrt(x^2 + 2)", "f": f"{amplitude}*sin(pi*t/{length})^2*sin({omega}*t)"}
    equation: dict[str, Any] = {"initial": "(1 + s)*exp(-s)", "normalize": True}
    if random.random() < 0.5:
        equation |= {"potential": "-1/s", "vector_potential": ["f"]}
    else:
        equation |= {"potential": f"-1/s + {omega}*f*x"}
    return Problem(
        {"x": (-35, 35)},
        4,
        {"define": define, "equation": equation},
        ("absorbing",),
        length,
        3,
        12,
        2.5 * length,
        curve=Curve("f", "t", pulse, 0.4 / omega),
    )


def breathing_condensate(random: Random) -> Problem:
    strength, shift = log_uniform(random, 1, 30), random.uniform(0, 2)
    alpha = (1 + 0.4 * strength) ** (-1 / 3) * random.uniform(0.8, 1.2)
    equation = {"potential": "x^2/2", "interaction": strength, "initial": packet(shift, alpha, 0)}
    half = shift + 4 / alpha + 1
    return Problem(
        {"x": (-half, half)},
        half,
        {"equation": equation},
        end=random.uniform(2, 8),
        energy=half**2 / 3,
    )


def colliding_solitons(random: Random) -> Problem:
    height, k = random.uniform(0.8, 1.6), random.uniform(0.5, 2)
    gap, fastest = 5 / height, k + 6 * height
    left, right = (f"{height}*sech({height}*(x {s} {gap}))*exp({s}{k}j*x)" for s in "+-")
    return Problem(
        {"x": (-3 * gap, 3 * gap)},
        fastest,
        {"equation": {"nonlinear": "-abs(psi)^2", "initial": f"{left} + {right}"}},
        end=2 * gap / k,
        energy=fastest**2 / 4,
    )


def condensate_on_a_ring(random: Random) -> Problem:
    strength, winding = log_uniform(random, 2, 40), random.randint(0, 3)
    equation = {
        "potential": f"{random.uniform(0.2, 2)}*cos(2*x)",
        "vector_potential": [random.uniform(-1, 1)],
        "interaction": strength,
        "initial": f"(1 + {random.uniform(0.1, 0.5)}*cos(x))*exp({winding}j*x)",
        "normalize": True,
    }
    return Problem(
        {"x": (0, 2 * pi)},
        winding + 9,
        {"equation": equation},
        ("periodic",),
        random.uniform(1, 5),
        30 + strength / 3,
        is_closed=True,
    )


def avoided_crossing(random: Random) -> Problem:
    mass, k, gap = log_uniform(random, 5, 50), random.uniform(6, 12), random.uniform(0.05, 0.2)
    slope, end = random.uniform(0.05, 0.2) * k**2 / mass, 14 * mass / k
    components = {
        "low": {"potential": f"{slope}*tanh(x)", "initial": packet(-7, 0.8, k)},
        "high": {"potential": f"-{slope}*tanh(x)", "initial": 0},
    }
    couplings = {"low": {"high": f"{gap * k**2 / mass}*exp(-x^2)"}}
    fastest = k + 4
    return Problem(
        {"x": (-13, 19)},
        fastest,
        {"equation": {"mass": mass}, "components": components, "couplings": couplings},
        end=end,
        energy=fastest**2 / (2 * mass),
    )


def _morse(random: Random) -> tuple[float, float, dict[str, Any], Curve]:
    """Returns the mass, the frequency, the tables and the curve of a molecule's vibration."""
    depth, mass = random.uniform(5, 20), log_uniform(random, 5, 40)
    curve = Curve("V", "x", lambda x: depth * (1 - np.exp(2 - x)) ** 2, 0.12)
    tables = {"define": {"V": f"{depth}*(1 - exp(2 - x))^2"}}
    tables["equation"] = {"potential": "V", "mass": mass}
    return mass, sqrt(2 * depth / mass), tables, curve


def vibrating_molecule(random: Random) -> Problem:
    mass, omega, tables, curve = _morse(random)
    alpha = sqrt(mass * omega)
    tables["equation"]["initial"] = packet(2 + random.uniform(0.3, 1.5) / alpha, alpha, 0)
    ranges = {"x": (2 - 5 / alpha, 2 + 11 / alpha)}
    end = random.uniform(5, 30) / omega
    return Problem(ranges, 5 * alpha, tables, ("zero",), end, 8 * omega, curve=curve)


def radial_packet(random: Random) -> Problem:
    k, centre = random.uniform(0.8, 2), random.uniform(10, 14)
    equation = {"potential": "-1/r", "initial": f"exp(-(r - {centre})^2/8 - {k}j*r)"}
    equation |= {"normalize": True, "angular_momentum": random.randint(0, 2)}
    end = random.uniform(1.5, 3.5) * centre / k
    tables = {"equation": equation}
    ranges = {"r": (0, centre + 10)}
    return Problem(ranges, k + 2.5, tables, ("absorbing",), end, 6, 2 * pi / k, (k + 2) * end)


def _dot(random: Random) -> dict[str, Any]:
    field, ratio = random.uniform(0, 1.5), random.uniform(0.8, 1.3)
    gauge = random.choice([[f"-{field}*y/2", f"{field}*x/2"], [0, f"{field}*x"]])
    return {"potential": f"(x^2 + {ratio}*y^2)/2 + 0.2*x*y", "vector_potential": gauge}


def orbit_in_a_dot(random: Random) -> Problem:
    shift = random.uniform(0.3, 1.5)
    equation = _dot(random) | {"initial": f"{packet(shift, 1, 0)}*{packet(0, 1, 0.5, 'y')}"}
    half = shift + 4.5
    ranges = {"x": (-half, half), "y": (-half + 0.3, half)}
    end = random.uniform(1, 4)
    return Problem(ranges, shift + 4, {"equation": equation}, ("zero",), end, 12 + 4 * shift)


def hill_in_a_plane(random: Random) -> Problem:
    k, width = random.uniform(2, 3), random.uniform(0.7, 1.3)
    equation = {
        "potential": f"{random.uniform(0.2, 1) * k**2 / 2}*exp(-(x^2 + x*y + y^2)/{width**2})",
        "initial": f"{packet(-5, 0.7, k)}*{packet(0.5, 0.7, 0, 'y')}",
    }
    ranges, end = {"x": (-10, 5), "y": (-5, 6)}, random.uniform(9, 14) / k
    return Problem(ranges, k + 2, {"equation": equation}, ("absorbing",), end, 12, 1.5, 8)


def double_well_levels(random: Random) -> Problem:
    bump, tilt, states = random.uniform(0, 2), random.uniform(0, 0.3), random.randint(1, 6)
    half = 3.3 + 0.5 * bump + 0.15 * states
    equation = {"potential": f"x^4/4 - {bump}*x^2 + {tilt}*x"}
    return Problem({"x": (-half, half)}, 4.5 + 0.4 * states, {"equation": equation}, states=states)


def molecular_levels(random: Random) -> Problem:
    mass, omega, tables, curve = _morse(random)
    alpha, states = sqrt(mass * omega), random.randint(1, 3)
    ranges = {"x": (2 - 5 / alpha, 2 + (7 + 2 * states) / alpha)}
    return Problem(ranges, (4 + states / 2) * alpha, tables, ("zero",), states=states, curve=curve)


def square_well_levels(random: Random) -> Problem:
    half, depth = random.uniform(0.7, 2), log_uniform(random, 5, 60)
    margin = half + 7 / sqrt(2 * depth - 2 / half**2)
    equation = {"potential": f"{depth}*(abs(x) > {half})"}
    wave_number = 6 * sqrt(2 * depth)
    tables = {"equation": equation}
    return Problem({"x": (-margin, margin)}, wave_number, tables, ("zero",), breaks=[-half, half])


def hydrogen_levels(random: Random) -> Problem:
    charge, momentum, states = random.randint(1, 3), random.randint(0, 2), random.randint(1, 3)
    n = momentum + states
    equation = {"potential": f"-{charge}/r", "angular_momentum": momentum}
    ranges = {"r": (0, (2 * n**2 + 8 * n) / charge)}
    return Problem(ranges, 3 * charge / n, {"equation": equation}, ("zero",), states=states)


def dot_levels(random: Random) -> Problem:
    ranges = {"x": (-5, 5), "y": (-4.8, 5.2)}
    return Problem(ranges, 4.5, {"equation": _dot(random)}, ("zero",), states=random.randint(1, 3))


def trapped_condensate(random: Random) -> Problem:
    strength = log_uniform(random, 1, 300)
    if random.random() < 0.5:
        half, axes, potential = (1.5 * strength) ** (1 / 3) + 3.5, "x", "x^2/2"
    else:
        half, axes = (1.3 * strength) ** 0.25 + 3.5, "xy"
        potential = "(x^2 + 1.3*y^2)/2 + 0.2*x*y"
    equation = {"potential": potential, "interaction": strength}
    return Problem(dict.fromkeys(axes, (-half, half)), 4, {"equation": equation})


KINDS: list[Callable[[Random], Problem]] = [
    free_flight,
    anharmonic_trap,
    smooth_barrier,
    square_barrier,
    lattice,
    driven_atom,
    breathing_condensate,
    colliding_solitons,
    condensate_on_a_ring,
    avoided_crossing,
    vibrating_molecule,
    radial_packet,
    orbit_in_a_dot,
    hill_in_a_plane,
    double_well_levels,
    molecular_levels,
    square_well_levels,
    hydrogen_levels,
    dot_levels,
    trapped_condensate,
]
