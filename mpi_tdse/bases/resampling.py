"""ψ of one grid at the points of another, which may have another geometry."""

from collections.abc import Callable, Mapping, Sequence
from math import pi

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis
from mpi_tdse.errors import BadValueError

Reader = Callable[[tuple[slice, ...]], Values]  # of a block of the stored values
_BLOCK = 2**22  # products at a time
_DIMENSIONS = {"x": 1, "x y": 2, "rho": 2}  # every other geometry has 3


def resampled(
    axes: Sequence[Axis], momentum: int, read: Reader, lines: Mapping[str, Reals]
) -> Values:
    """Returns ψ on the mesh of these coordinates, with the interpolation of its own bases.

    ψ has that angular `momentum`, and is zero outside its grid. A negative rho is across the axis.
    On `r` alone, l > 0 stands for the state with m = 0.
    """
    names = [axis.name for axis in axes]
    if names == list(lines):
        found = [points_of(axis).interpolation(lines[axis.name]) for axis in axes]
        values, found = _read_near(read, found)
        for number, (points, weights) in enumerate(found):
            moved = np.moveaxis(values, number, -1)
            columns = range(points.shape[1])
            values = np.moveaxis(
                np.asarray(sum(moved[..., points[:, k]] * weights[:, k] for k in columns)),
                -1,
                number,
            )
        return values
    places, azimuth = coordinates_in(names, lines)
    shape = np.broadcast_shapes(*(x.shape for x in np.ix_(*lines.values())))
    flat = [np.broadcast_to(x, shape).ravel() for x in places.values()]
    width = int(
        np.prod(
            [
                points_of(axis).interpolation(x[:1])[0].size
                for axis, x in zip(axes, flat, strict=True)
            ]
        )
    )
    blocks = np.array_split(np.arange(flat[0].size), 1 + flat[0].size * width // _BLOCK)
    values = np.concatenate([_at_points(axes, read, [x[block] for x in flat]) for block in blocks])
    values = values.reshape(shape)
    if names != ["r"]:
        return np.asarray(values * np.exp(1j * momentum * azimuth))
    cosine = np.cos(coordinates_in(["r", "theta"], lines)[0]["theta"])
    return np.asarray(
        values * (2 * momentum + 1) ** 0.5 * np.polynomial.Legendre.basis(momentum)(cosine)
    )


def coordinates_in(
    names: Sequence[str], lines: Mapping[str, Reals]
) -> tuple[dict[str, Reals], Reals]:
    """Returns the coordinates `names` and the azimuth φ, on the mesh of another geometry's."""
    mesh = dict(zip(lines, np.ix_(*lines.values()), strict=True))
    if list(names) == list(lines):
        return mesh, np.zeros(())
    own, other = (_DIMENSIONS.get(" ".join(each), 3) for each in (names, lines))
    if "x" in names or own != other or (len(lines) == 1 and len(names) > 1):
        raise BadValueError(
            f"is on a grid of {', '.join(names)}, which has less symmetry than this one, or "
            "another number of dimensions. Use the same axes here."
        )
    if "theta" in mesh:
        mesh |= {"rho": mesh["r"] * np.sin(mesh["theta"]), "z": mesh["r"] * np.cos(mesh["theta"])}
    across = mesh["rho"] if "rho" in mesh else mesh["x"] + 1j * mesh["y"]
    rho, z = np.abs(across), mesh.get("z", np.zeros(()))
    found = {"rho": rho, "z": z, "r": np.hypot(rho, z), "theta": np.arctan2(rho, z).clip(0, pi)}
    return {name: found[name] for name in names}, np.angle(across)


def _read_near(
    read: Reader, found: list[tuple[Integers, Reals]]
) -> tuple[Values, list[tuple[Integers, Reals]]]:
    """Reads the block that these interpolations need, and counts their points from its corner."""
    region = tuple(slice(int(points.min()), int(points.max()) + 1) for points, _ in found)
    pairs = zip(found, region, strict=True)
    return np.asarray(read(region)), [(p - part.start, weights) for (p, weights), part in pairs]


def _at_points(axes: Sequence[Axis], read: Reader, places: list[Reals]) -> Values:
    """Interpolates on one or two axes, to scattered points."""
    found = [points_of(axis).interpolation(x) for axis, x in zip(axes, places, strict=True)]
    values, ((rows, across), *others) = _read_near(read, found)
    if not others:
        return np.asarray(np.sum(values[rows] * across, 1))
    ((columns, along),) = others
    return np.asarray(
        np.einsum("pij,pj,pi->p", values[rows[..., None], columns[:, None]], along, across)
    )
