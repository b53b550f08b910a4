"""Combinations of every feature with every propagator, against SciPy's DOP853 on dense lines.

A new feature joins FEATURES, `build` and `reference`.
"""

import random
from functools import partial, reduce
from itertools import combinations
from math import factorial

import numpy as np
import pytest
from oracle import final_state, mesh, second_difference
from scipy.integrate import solve_ivp

from mpi_tdse import Case, InputError

END, KICK, RADIUS, RANGE = 0.2, 0.083, 2, 0.9
FIELDS = ("A", "A(t)", "rotation", "V(t)", "loss", "inf", "g", "nonlinear", "convolution", "source")
JOINT = ("components", "coupling", "coupling(t)", "spinor")
BOUNDARIES = ("wall", "periodic", "absorbing")
FEATURES = (*FIELDS, *JOINT, *BOUNDARIES, "1D", "3D", "spectral", "time_error", "graded", "event")
NONLINEAR = {"g", "nonlinear", "convolution", "spinor"}
REFUSED = {
    "pade": {"spectral"},
    "chebyshev": {*NONLINEAR, "source", "loss", "absorbing", "spectral"},
    "split": {"inf", "source", "graded"},
    "auto": set(),
}
EXCLUSIVE = [{"1D", "3D"}, {"1D", "rotation"}, {"A", "A(t)"}]
EXCLUSIVE += [{"spectral", other} for other in ("absorbing", "inf", "source")]
EXCLUSIVE += [{"graded", "spectral"}, {"graded", "convolution"}]
EXCLUSIVE += [{"1D", *pair} for pair in combinations(BOUNDARIES, 2)]


def draws(propagator):
    """Seeded sets of features, which together hold every pair that the propagator takes."""
    generator = random.Random(propagator)
    allowed = [name for name in FEATURES if name not in REFUSED[propagator]]
    missing = [set(pair) for pair in combinations(allowed, 2) if set(pair) not in EXCLUSIVE]
    while missing:
        generator.shuffle(missing)
        features = set()
        for pair in missing:
            both = features | pair
            fits = len(both & {*BOUNDARIES}) <= (3 if "3D" in both else 2) and len(both) <= 9
            if fits and not any(group <= both for group in EXCLUSIVE):
                features = both
        missing = [pair for pair in missing if not pair <= features]
        yield pytest.param(propagator, features, id=f"{propagator}-{'+'.join(sorted(features))}")


def build(propagator, features):
    axes = "x" if "1D" in features else "xyz" if "3D" in features else "xy"
    y, z = (name if name in axes else "0" for name in "yz")
    kinds = [*(kind for kind in BOUNDARIES if kind in features), "zero", "zero", "zero"][
        : len(axes)
    ]
    random.Random(len(features)).shuffle(kinds)
    grid = {}
    for name, points, kind in zip(axes, (9, 7, 5), kinds, strict=False):
        grid[name] = {"min": -2, "max": 2.5, "points": points, "boundary": kind}
        grid[name] |= {"points": 11, "layer": 1.9} if kind == "absorbing" else {}
    if "graded" in features:
        grid["x"] |= {"grading": "4 + x", "points": grid["x"]["points"] + 2}
    potential = f"x^2/2 + 0.3*x*{y} + 0.2*{y}*{z}" + " + x*t" * ("V(t)" in features)
    equation = {"potential": potential + " - 0.2j*x^2" * ("loss" in features)}
    equation["potential"] += f" + inf*(x + {y}/3 > 1.7)" * ("inf" in features)
    if {"A", "A(t)"} & features:
        strength = "(0.5 + t)" if "A(t)" in features else "0.5"
        vector = [f"{strength}*(cos(x) - {y})", f"{strength}*x*y", f"{strength}*x"]
        equation |= {"vector_potential": vector[: len(axes)], "charge": -1.5}
    equation |= {"rotation": 0.4} if "rotation" in features else {}
    equation |= {"interaction": 0.7} if "g" in features else {}
    equation |= {"nonlinear": "(1 + t)*abs(psi)^3"} if "nonlinear" in features else {}
    if "convolution" in features:
        kernel = f"exp(-{RANGE}*({' + '.join(f'k{name}^2' for name in axes)}))"
        equation["convolution"] = {"kernel": kernel, "strength": 0.8}
    first = {"initial": f"exp(-x^2 - {y}^2/2 - {z}^2/3 + i*x)"}
    first |= {"source": "t*exp(-x^2)"} if "source" in features else {}
    tables = {"equation": equation | first}
    if features & {*JOINT}:
        second = {"initial": f"x*exp(-x^2 - {y}^2)", "mass": 2, "potential": "cos(x)", "charge": 1}
        parts = {"coupling": "exp(i*x)/2", "coupling(t)": "sin(3*t)", "spinor": "a*conj(b)"}
        coupling = " + ".join(text for name, text in parts.items() if name in features)
        tables = {"equation": equation, "components": {"a": first, "b": second}}
        tables["couplings"] = {"a": {"b": coupling}} if coupling else None
    method = {
        "propagator": propagator,
        "stencil_radius": RADIUS,
        "split_order": 8,
        "element_order": 3,
    }
    method |= {"derivatives": "spectral"} if "spectral" in features else {}
    method |= {"time_error": 1e-8} if "time_error" in features or propagator == "auto" else {}
    if "event" in features:  # between two steps, and it changes the norm
        tables["events"] = {"kick": {"t": KICK, "multiply": f"exp(0.3j*x*{y} - x/9)"}}
    steps = 32 if "graded" in features else 8  # the state is rough for so stiff a grid
    return Case(grid=grid, time={"end": END, "steps": steps}, method=method, **tables)


def stretch_in_layers(axis, x):
    depth = np.maximum(
        0, 1 + (abs(x - (axis.min + axis.max) / 2) - (axis.max - axis.min) / 2) / (axis.layer or 1)
    )
    return 1 + 16 * np.exp(1.3j) * depth**5 * bool(axis.layer)


def element_laplacian(axis):
    """∂² on cubic elements, whose Lobatto weights are (1, 5, 5, 1)/12."""
    x, n = np.append(axis.coordinates(), axis.max), axis.points
    stiffness, masses = np.zeros((n, n), complex), np.zeros(n, complex)
    for first in range(0, n - 1, 3):
        nodes, points = x[first : first + 4], np.arange(first, first + 4) % n
        weights, s = np.ptp(nodes) * np.array([1, 5, 5, 1]) / 12, stretch_in_layers(axis, nodes)
        powers = np.vander(nodes - nodes[0], 4, increasing=True)
        slopes = np.c_[0 * nodes, powers[:, :3] * [1, 2, 3]] @ np.linalg.inv(powers)
        stiffness[np.ix_(points, points)] += slopes.T * (weights / s) @ slopes
        masses[points] += weights * s
    return -stiffness / masses[:, None]


def laplacian(axis, is_spectral):
    """∂² as a dense matrix, on an axis that is not both periodic and spectral."""
    if not axis.is_uniform:
        return element_laplacian(axis)
    n, h = axis.points, axis.spacing
    if is_spectral:  # the sine series, with walls on the end points or one spacing outside them
        places, cells = (
            (np.arange(n), n - 1) if axis.boundary == "wall" else (1 + np.arange(n), n + 1)
        )
        k = np.pi * np.arange(1, cells) / cells
        modes = np.sin(np.outer(places, k))
        return -2 / cells * modes * (k / h) ** 2 @ modes.T
    if not axis.layer:
        return second_difference(axis, RADIUS)
    slope = np.zeros((n, n))
    for k in range(1, RADIUS + 1):
        weight = factorial(RADIUS) ** 2 / (k * factorial(RADIUS - k) * factorial(RADIUS + k))
        slope += (-1) ** (k + 1) * weight / h * (np.eye(n, k=k) - np.eye(n, k=-k))
    x = axis.coordinates() - (axis.min + axis.max) / 2
    depth = np.maximum(0, 1 + (abs(x) - x[-1]) / axis.layer)
    s, ds = 1 + 16 * np.exp(1.3j) * depth**5, 80 * np.exp(1.3j) * depth**4 * np.sign(x) / axis.layer
    return second_difference(axis, RADIUS) / s[:, None] ** 2 - slope * (ds / s**3)[:, None]


def kinetic(case, features, mass, charge):
    """K(t)ψ. By Peierls's rule, each matrix element gains exp(iq∫A dx) along its path."""
    x, y, _ = (*mesh(case), 0, 0)[:3]
    turn, is_spectral = mass * case.equation.rotation, "spectral" in features
    matrices = [laplacian(axis, is_spectral) for axis in case.axes]

    def apply(psi, t):
        a = charge * (0.5 + t if "A(t)" in features else 0.5 if "A" in features else 0)
        antiderivatives = (
            lambda s: a * (np.sin(s) - y * s) - turn * y * s,
            lambda s: a * x * s**2 / 2 + turn * x * s,
            lambda s: a * x * s,
        )
        image = -mass * case.equation.rotation**2 / 2 * (x**2 + y**2) * psi
        for n, (axis, matrix) in enumerate(zip(case.axes, matrices, strict=True)):
            integral, length = antiderivatives[n], axis.max - axis.min
            gaps = axis.coordinates()[:, None] - axis.coordinates()
            angle = np.moveaxis(integral(mesh(case)[n]), n, -1)
            twist = integral(axis.max + 0 * x) - integral(axis.min + 0 * x)
            twist = np.moveaxis(twist, n, -1)[..., :1, None]
            if axis.boundary == "periodic" and is_spectral:
                k = (
                    2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing)
                    - twist[..., None] / length
                )
                matrix = -np.mean(k**2 * np.exp(1j * k * gaps[..., None]), -1)
            elif axis.boundary == "periodic":  # the short way may lead through the ends
                matrix = matrix * np.exp(-1j * np.round(gaps / length) * twist)
            lines = np.moveaxis(psi, n, -1) * np.exp(-1j * angle)
            lines = np.exp(1j * angle) * (matrix @ lines[..., None])[..., 0]
            image = image - np.moveaxis(lines, -1, n) / (2 * mass)
        return image

    return apply


def convolution_matrix(case):
    factors = []
    for axis in case.axes:
        h, gaps = axis.spacing, axis.coordinates()[:, None] - axis.coordinates()
        nodes, weights = np.polynomial.legendre.leggauss(80)
        k, weights = nodes * np.pi / h, weights / 2
        if axis.boundary == "periodic":
            k, weights = 2 * np.pi * np.fft.fftfreq(axis.points, h), 1 / axis.points
        factors.append(np.cos(gaps[..., None] * k) @ (weights * np.exp(-RANGE * k**2)))
    return 0.8 * reduce(np.kron, factors)


def reference(case, features):
    x, y, z = (*mesh(case), 0, 0)[:3]
    count, has = max(1, len(case.components)), features.__contains__
    free = np.ones(case.shape) * ~(has("inf") & (x + y / 3 > 1.7))
    for number, axis in enumerate(case.axes):
        if axis.boundary == "wall" or not (axis.is_uniform or axis.boundary == "periodic"):
            np.moveaxis(free, number, 0)[[0, -1]] = 0
    kinetics = [kinetic(case, features, *kind) for kind in [(1, -1.5), (2, 1)][:count]]
    smoothing = convolution_matrix(case) if has("convolution") else np.zeros((x.size,) * 2)

    def rate(t, flat):
        psi = flat.reshape(count, *case.shape)
        density = (np.abs(psi) ** 2).sum(0)
        potential = x**2 / 2 + 0.3 * x * y + 0.2 * y * z + has("V(t)") * x * t
        potential = potential - has("loss") * 0.2j * x**2 + has("g") * 0.7 * density
        potential = potential + has("convolution") * (smoothing @ density.ravel()).reshape(x.shape)
        potential = potential + has("nonlinear") * (1 + t) * np.abs(psi) ** 3
        image = potential * psi + [apply(own, t) for apply, own in zip(kinetics, psi, strict=True)]
        image[0] += has("source") * t * np.exp(-(x**2))
        if count == 2:
            w = has("coupling") * np.exp(1j * x) / 2 + has("coupling(t)") * np.sin(3 * t)
            w = w + has("spinor") * psi[0] * psi[1].conj()
            image += [w * psi[1], w.conj() * psi[0] + np.cos(x) * psi[1]]
        return (-1j * image * free).ravel()

    start = [np.exp(-(x**2) - y**2 / 2 - z**2 / 3 + 1j * x), x * np.exp(-(x**2) - y**2)][
        :count
    ] * free
    solve = partial(solve_ivp, rate, method="DOP853", rtol=1e-11, atol=1e-12)
    before = solve((0, KICK), start.ravel()).y[:, -1].reshape(start.shape)
    return solve((KICK, END), (before * np.exp(0.3j * x * y - x / 9) ** has("event")).ravel()).y[
        :, -1
    ]


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize(("propagator", "features"), [d for name in REFUSED for d in draws(name)])
def test_every_pair_of_features_is_right(propagator, features):
    case = build(propagator, features)
    assert np.abs(final_state(case).ravel() - reference(case, features)).max() < 1e-7


@pytest.mark.parametrize(
    ("propagator", "feature"), [(name, each) for name in REFUSED for each in sorted(REFUSED[name])]
)
def test_what_a_propagator_cannot_take_is_refused_by_its_name(propagator, feature):
    with pytest.raises(InputError, match=repr(propagator)):
        final_state(build(propagator, {feature}))
