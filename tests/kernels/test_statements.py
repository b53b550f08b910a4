"""Every kernel against the NumPy statement in its docstring, at sizes around a SIMD vector's."""

import ast
from pathlib import Path

import numpy as np
import pytest
from statements import MARK, check_statement, dominant_band, noise

from mpi_tdse import kernels
from mpi_tdse.kernels import arnoldi, banded, forcing, krylov, lines, stencil
from mpi_tdse.kernels.simd import LANES

SIZES = pytest.mark.parametrize("size", [1, LANES - 1, LANES, 2 * LANES + 3])


@pytest.fixture
def random():
    return np.random.default_rng(0)


def factors(random, points, radius, kinds):
    """Two sets of shared factors, the second with every other entry zero, and a mixed group."""
    lu = np.array([dominant_band(random, points, radius) for _ in range(2)])
    lu[1, :, (radius + 1) % 2 :: 2] = 0
    for band in lu:
        check_statement(banded.factorise, band=band)
    strides = np.array([[1], [2]]).repeat(points, 1)
    band, walls = dominant_band(random, points, radius), 3 * random.random((2, points * LANES))
    scratch = noise(random, (points + 2) * radius * LANES)
    return lu, strides, band, 0.02 + 0.1j, np.array(kinds, int), walls, scratch


def test_every_kernel_has_a_statement_and_a_test_of_it():
    tests = "".join(path.read_text() for path in Path(__file__).parents[1].rglob("test_*.py"))
    tests = "".join(tests.split())
    found = [
        (f"{path.stem}.{node.name}", ast.get_docstring(node) or "")
        for path in Path(kernels.__file__).parent.glob("*.py")
        for node in ast.parse(path.read_text()).body
        if any(ast.unparse(d).startswith("kernel") for d in getattr(node, "decorator_list", ()))
    ]
    assert len(found) >= 8
    assert [name for name, docstring in found if MARK not in docstring] == []
    assert [name for name, _ in found if f"check_statement({name}," not in tests] == []


@SIZES
def test_sweep_across(random, size):
    layout = {
        "data": noise(random, 2 * 8 * (size + 1)),
        "starts": (size + 1) * random.permutation(7),
        "lines": size,
        "planes": 2,
        "plane_size": 8 * (size + 1),
        "tile": noise(random, 7 * LANES),
    }
    for kinds in ([], [1, -2, 0, -1, 1, 0]):
        check_statement(banded.sweep_across, factors=factors(random, 7, 3, kinds), **layout)
    check_statement(banded.multiply_across, band=dominant_band(random, 7, 3), **layout)
    wall = 10 ** random.uniform(-3, 12, size)
    check_statement(banded.scale_rows, data=noise(random, size), wall=wall, shift=0.1j)


@SIZES
def test_lines_with_their_own_matrices(random, size):
    envelope = {"first": np.array([0, 0, 0, 2, 2, 4]), "offsets": np.cumsum([0, 3, 3, 5, 3, 4, 2])}
    groups, lanes, tile = 2 * -(-size // LANES), LANES if size > 1 else 1, noise(random, 6 * LANES)
    layout = {"lines": size, "planes": 2, "plane_size": 7 * (size + 1), "tile": tile}
    layout |= {"data": noise(random, 14 * (size + 1)), "starts": (size + 1) * random.permutation(6)}
    lu, diagonals = noise(random, groups, 20, lanes), 30 + noise(random, groups, 6, lanes)
    for values, is_shared in ((lu, False), (noise(random, 1, 20, 1), True)):
        check_statement(lines.multiply, **envelope, values=values, is_shared=is_shared, **layout)
    matrix = {"shared": noise(random, 20), "diagonals": diagonals, "shift": 0.1 + 0.2j}
    check_statement(lines.factorise, **envelope, lu=lu, **matrix, tile=tile)
    check_statement(lines.solve, **envelope, lu=lu, **layout)


def test_a_band_wider_than_a_vector_is_factorised(random):
    check_statement(banded.factorise, band=dominant_band(random, 3 * LANES, LANES + 3))


@SIZES
@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("kinds", [[], [-1, 1]])
def test_sweep_along(random, size, final, folded, kinds):
    points = size * (LANES + 2)
    check_statement(
        krylov.sweep_along,
        factors=factors(random, size, 2, kinds),
        starts=LANES * (random.permutation(size) if folded else np.arange(size)),
        folded=folded,
        wall=30 * random.random(points if kinds else 0),
        scratch=np.zeros(8, int),
        alpha=1 - 2j,
        beta=0.5j,
        final=final,
        basis=noise(random, 3, points + 5),
        weights=noise(random, 2),
        tiles=noise(random, 3, LANES * (size + LANES)),
        **{name: noise(random, points) for name in ("remainder", "work")},
        **{name: noise(random, points) for name in ("vector", "product", "target")},
    )


@SIZES
def test_krylov_passes(random, size):
    shared = {"work": noise(random, size), "basis": noise(random, 4, size + 2)}
    weights, target, scratch = noise(random, 3), noise(random, size), noise(random, 6 * LANES)
    check_statement(krylov.combine, alpha=2j, weights=weights, target=target, **shared)
    check_statement(krylov.project, newest=2, scratch=scratch, products=noise(random, 5), **shared)


@pytest.mark.parametrize("ranks", [1, 2, 7, 8])
def test_add_rows(random, ranks):
    arrays = {"data": noise(random, 50), "scratch": noise(random, ranks), "total": noise(random, 4)}
    check_statement(arnoldi.add_rows, starts=5 * random.permutation(ranks), **arrays)


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_gmres_finds_the_least_squares_solution(random, iterations):
    matrix, basis = np.eye(9) + 0.2 * noise(random, 9, 9), [noise(random, 9)]
    state = {name: noise(random, 6) for name in ("null", "weights")}
    state |= {"columns": noise(random, 5, 7), "squares": np.ones(6)}
    for _ in range(iterations):
        work = matrix @ basis[-1] - basis[-1]
        pairs = [*((v, work) for v in (*basis, work)), (basis[-1], basis[-1])]
        products = np.array([np.vdot(*pair) for pair in pairs])
        check_statement(arnoldi.extend, products=products, **state)
        _, least = arnoldi.extend(products, **state)
        basis.append(matrix @ basis[-1] + state["weights"][: len(basis)] @ basis)
    solved = noise(random, iterations)
    check_statement(arnoldi.solution, residual=least, scale=2j, solved=solved, **state)
    expected, [square], *_ = np.linalg.lstsq(matrix @ np.transpose(basis[:-1]), basis[0], None)
    np.testing.assert_allclose(solved, 2j * expected, atol=1e-12)
    assert least == pytest.approx(square**0.5, rel=1e-10)


@SIZES
@pytest.mark.parametrize(
    ("first", "potentials", "components", "interacts"),
    [(1, 1, 1, 1), (0, 3, 1, 1), (0, 1, 1, 0), (1, 3, 3, 0), (0, 1, 3, 1)],
)
def test_update_stages(random, size, first, potentials, components, interacts):
    pairs = np.array([[0, 2], [2, 1]])[: components - 1]
    check_statement(
        forcing.update_stages,
        psi=noise(random, components, size),
        rows=noise(random, components, 7, size + 2) / 3,
        to_stages=noise(random, 3, 3),
        guesses=noise(random, first * components, 3),
        potentials=noise(random, components, potentials, size + 2),
        interactions=random.normal(size=(interacts * components,) * 2),
        pairs=pairs,
        couplings=noise(random, len(pairs), size),
        mixing=noise(random, components, 3, 3),
        pending=noise(random, components, 3, size + 2),
        tiles=noise(random, components, forcing.SCRATCH_ROWS + 3, LANES),
    )


@SIZES
@pytest.mark.parametrize(("planes", "lines"), [(1, 1), (1, 4), (3, 5)])
def test_apply_stencil(random, size, planes, lines):
    radius, present = 2, np.array([planes > 1, lines > 1, True])
    pitches = present * [(lines + 4) * (size + 4), size + 4, 1]
    room, points = (planes + 5) * (lines + 4) * (size + 4) + LANES, planes * lines * size
    check_statement(
        stencil.apply_stencil,
        padded=noise(random, room),
        shape=np.array([planes, lines, size]),
        pitches=pitches,
        origin=radius * pitches.sum(),
        strip=LANES,
        band=4,
        weights=random.normal(size=(3, radius)) * present[:, None],
        diagonal=random.normal(size=points),
        target=noise(random, room),
        beta=-0.5,
        source=noise(random, points),
        alpha=1 + 2j,
    )


@SIZES
@pytest.mark.parametrize("lines", [1, 3])
def test_recur(random, size, lines):
    present = np.array([False, lines > 1, True])
    pitches, room = present * [0, size + 4, 1], (lines + 6) * (size + 4) + LANES
    origin = 2 * pitches.sum()
    check_statement(
        stencil.recur,
        arrays=noise(random, 2, 2, room),
        newest=1,
        betas=random.normal(size=3),
        alphas=noise(random, 3),
        source=noise(random, 2, lines * size),
        shape=np.array([1, lines, size]),
        pitches=pitches,
        origin=origin,
        strip=LANES,
        band=4,
        weights=random.normal(size=(2, 3, 2)) * present[:, None],
        diagonals=random.normal(size=(2, lines * size)),
        ghosts=np.array([[origin - 1, origin, -1], [origin + size, origin, 1]]),
        walls=np.array([room + origin]),
        pairs=np.array([[1, 0]]),
        couplings=noise(random, 1, lines * size),
    )
