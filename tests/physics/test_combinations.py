"""Random combinations of terms, boundaries and propagators, against dense matrices and SciPy."""

from functools import cache, reduce

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import final_state, mesh
from scipy.integrate import solve_ivp

from mpi_tdse import Case, InputError, registry

END, RADIUS, RANGE = 0.2, 2, 0.9
TERMS = ("A", "A(t)", "rotation", "V(t)", "loss", "g", "nonlinear", "convolution", "source")
JOINT = ("coupling", "coupling(t)", "spinor")


def build(boundaries, terms, count, propagator):
    flat = len(boundaries) == 1
    y = "0" if flat else "y"
    grid = {
        name: {"min": -2, "max": 2.5, "points": points, "boundary": boundary}
        for name, points, boundary in zip("xy", (9, 7), boundaries, strict=False)
    }
    equation = {"potential": f"x^2/2 + 0.3*x*{y}" + " + x*t" * ("V(t)" in terms)}
    equation["potential"] += " - 0.2j*x^2" * ("loss" in terms)
    if {"A", "A(t)"} & terms:
        strength = "(0.5 + t)" if "A(t)" in terms else "0.5"
        vector = [f"{strength}*(cos(x) - {y})", f"{strength}*x*y"]
        equation |= {"vector_potential": vector[: len(grid)], "charge": -1.5}
    equation |= {"rotation": 0.4} if "rotation" in terms and not flat else {}
    equation |= {"interaction": 0.7} if "g" in terms else {}
    equation |= {"nonlinear": "(1 + t)*abs(psi)^3"} if "nonlinear" in terms else {}
    if "convolution" in terms:
        kernel = f"exp(-{RANGE}*(kx^2 + {'0' if flat else 'ky^2'}))"
        equation["convolution"] = {"kernel": kernel, "strength": 0.8}
    first = {"initial": f"exp(-x^2 - {y}^2/2 + i*x)"}
    first |= {"source": "t*exp(-x^2)"} if "source" in terms else {}
    tables = {"equation": equation | first}
    if count == 2:
        second = {"initial": f"x*exp(-x^2 - {y}^2)", "mass": 2, "potential": "cos(x)", "charge": 1}
        parts = {"coupling": "exp(i*x)/2", "coupling(t)": "sin(3*t)", "spinor": "a*conj(b)"}
        coupling = " + ".join(text for name, text in parts.items() if name in terms)
        tables = {"equation": equation, "components": {"a": first, "b": second}}
        tables["couplings"] = {"a": {"b": coupling}} if coupling else None
    method = {"propagator": propagator, "stencil_radius": RADIUS, "split_order": 8}
    return Case(grid=grid, time={"end": END, "steps": 8}, method=method, **tables)


second_difference = cache(oracle.second_difference)


def kinetic(case, terms, t, mass, charge):
    """Each matrix element of the stencil times exp(iq∫A dx) along its path: Peierls's rule."""
    points = np.stack([values.ravel() for values in mesh(case)], 1)
    points = np.pad(points, ((0, 0), (0, 2 - len(case.axes))))
    strength = charge * (0.5 + t if "A(t)" in terms else 0.5 if "A" in terms else 0)
    turn = mass * case.equation.rotation
    x, y = points.T
    antiderivatives = (
        lambda s: strength * (np.sin(s) - y * s) - turn * y * s,
        lambda s: strength * x * s**2 / 2 + turn * x * s,
    )
    total = np.diag(-mass * case.equation.rotation**2 / 2 * (x**2 + y**2)).astype(complex)
    for number, (axis, integral) in enumerate(zip(case.axes, antiderivatives, strict=False)):
        factors = [np.eye(n) for n in case.shape]
        factors[number] = second_difference(axis, RADIUS)
        own = points[:, number]
        phases = integral(own)[:, None] - integral(own)
        if axis.boundary == "periodic":  # the short way may lead through the ends
            turns = np.round((own[:, None] - own) / (axis.max - axis.min))
            phases -= turns * (integral(axis.max) - integral(axis.min))[:, None]
        total -= reduce(np.kron, factors) * np.exp(1j * phases) / (2 * mass)
    return total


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


def reference(case, terms, count):
    x, y = (*(values.ravel() for values in mesh(case)), 0)[:2]
    free = np.ones(case.shape)
    for number, axis in enumerate(case.axes):
        if axis.boundary == "wall":
            np.moveaxis(free, number, 0)[[0, -1]] = 0
    kinds = [(1, -1.5), (2, 1)][:count]
    fixed, smoothing = [kinetic(case, terms, 0, *kind) for kind in kinds], convolution_matrix(case)

    def rate(t, flat):
        psi = flat.reshape(count, -1)
        matrices = [kinetic(case, terms, t, *kind) for kind in kinds] if "A(t)" in terms else fixed
        density = (np.abs(psi) ** 2).sum(0)
        potential = x**2 / 2 + 0.3 * x * y + ("V(t)" in terms) * x * t
        potential = potential - ("loss" in terms) * 0.2j * x**2 + ("g" in terms) * 0.7 * density
        potential = potential + ("convolution" in terms) * smoothing @ density
        potential = potential + ("nonlinear" in terms) * (1 + t) * np.abs(psi) ** 3
        image = (
            np.array([m @ part for m, part in zip(matrices, psi, strict=True)]) + potential * psi
        )
        image[0] += ("source" in terms) * t * np.exp(-(x**2))
        if count == 2:
            w = ("coupling" in terms) * np.exp(1j * x) / 2 + ("coupling(t)" in terms) * np.sin(
                3 * t
            )
            w = w + ("spinor" in terms) * psi[0] * psi[1].conj()
            image += [w * psi[1], w.conj() * psi[0] + np.cos(x) * psi[1]]
        return (-1j * image * free.ravel()).ravel()

    start = [np.exp(-(x**2) - y**2 / 2 + 1j * x), x * np.exp(-(x**2) - y**2)][:count] * free.ravel()
    return solve_ivp(rate, (0, END), start.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]


@pytest.mark.long
@pytest.mark.mpi
@settings(max_examples=20)
@given(
    st.lists(st.sampled_from(["zero", "wall", "periodic"]), min_size=1, max_size=2),
    st.sets(st.sampled_from(TERMS + JOINT), max_size=5),
    st.integers(1, 2),
    st.sampled_from([*registry.PROPAGATORS, "auto"]),
)
def test_any_combination_is_right_or_refused_by_name(boundaries, terms, count, propagator):
    try:
        found = final_state(case := build(boundaries, terms, count, propagator))
    except InputError as refusal:
        assert propagator not in ("pade", "auto") and f"{propagator!r}" in str(refusal)
        found = final_state(case := build(boundaries, terms, count, "pade"))
    assert np.abs(found.ravel() - reference(case, terms, count)).max() < 1e-7
