"""The geometries that a grid may have, and the axes whose points are not equally spaced."""

import heapq
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from math import ceil, pi
from typing import Any

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.case import limits
from mpi_tdse.case.expressions.graph import Node, ordered_nodes
from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.quadrature import lobatto_rule, polar_rule, radau_rule
from mpi_tdse.case.tables import Axis, Tables
from mpi_tdse.errors import BadValueError, InputError, blaming, quoted

GEOMETRIES = [
    ["x"],
    ["x", "y"],
    ["x", "y", "z"],
    ["rho"],
    ["rho", "z"],
    ["r"],
    ["r", "theta"],
]
AXIS_NAMES = ("x", "y", "rho", "z", "r", "theta")  # each geometry has its axes in this order
_SAMPLES, _REFINEMENTS = 2048, 8  # of the grading between two breaks
_POLAR = {"min": 0.0, "max": pi, "boundary": "zero", "layer": 0.0, "breaks": []}


class ElementAxis(Axis):
    """An axis of finite elements. Each has the points of a polynomial of that `degree`.

    The points are Gauss–Lobatto nodes, so neighbouring elements share one. The origin of r or ρ is
    no point: there rψ vanishes, and so does ψ on ρ unless the angular momentum is 0. In that one
    case the first element has Gauss–Radau nodes.
    """

    edges: tuple[float, ...]
    degree: int
    end_widths: tuple[float, float] = (0.0, 0.0)  # of the coarsest element, for each end's grading
    angular_momentum: int = 0  # l on r alone, |m| on ρ, and otherwise 0
    solid_angle: float = 1.0  # the integral over the directions that the grid leaves out

    @property
    def is_uniform(self) -> bool:
        return False

    @property
    def drops_origin(self) -> bool:
        """Whether the first element's first node is the origin, and is left out of the points."""
        return self.ends[0] == "origin" and (self.name == "r" or self.angular_momentum > 0)

    def rules(self) -> tuple[Reals, Reals]:
        """Returns the nodes and weights on [0, 1] of each element, indexed [element, node]."""
        nodes, weights = (np.tile(v, (len(self.edges) - 1, 1)) for v in lobatto_rule(self.degree))
        if self.ends[0] == "origin" and not self.drops_origin:
            nodes[0], weights[0] = radau_rule(self.degree)
        return nodes, weights

    def nodes(self) -> Reals:
        """Returns the positions of all nodes, indexed [element, node]."""
        edges, fractions = np.array(self.edges)[:, None], self.rules()[0]
        nodes: Reals = edges[:-1] * (1 - fractions) + edges[1:] * fractions
        nodes[np.abs(nodes) < 1e-12 * np.diff(edges, axis=0)] = 0.0
        return nodes

    def coordinates(self) -> Reals:
        return np.append(self.nodes()[:, :-1], self.max)[self.drops_origin :][: self.points]


class PolarAxis(Axis):
    """The axis θ, whose n points stand for the partial waves l = |m| … |m| + n − 1."""

    angular_momentum: int  # |m|

    @property
    def is_uniform(self) -> bool:
        return False

    @property
    def ends(self) -> tuple[str, str]:
        return "origin", "origin"

    def coordinates(self) -> Reals:
        return np.arccos(polar_rule(self.points, self.angular_momentum)[0])


def with_defaults(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Returns an axis's table with its name, and with the range that the name implies."""
    if name != "theta":
        return {**({"min": 0} if name in ("r", "rho") else {}), **given, "name": name}
    for key in given.keys() - {"points"}:
        if given[key] not in (_POLAR.get(key), "pi" * (key == "max")):
            raise InputError(
                f"grid.theta.{key}: theta runs from 0 to π, and has Gauss's points. Give only "
                "their number, as in theta = { points = 24 }."
            )
    return {**given, **_POLAR, "name": name}


def placed(tables: Tables, scope: Scope) -> dict[str, Axis]:
    """Returns the axes with their elements laid out, and their points rounded up to fill them."""
    names, momentum = list(tables.grid), tables.equation.angular_momentum
    if momentum and names[0] == "x":
        raise InputError(
            "equation.angular_momentum: it needs the axis rho or r. On x and y, give the initial "
            "state a factor (x + i*y)^m, and remove this key."
        )
    if momentum < 0 and names == ["r"]:
        raise InputError(f"equation.angular_momentum: on r alone it is l, so not {momentum}.")
    axes = dict(tables.grid)
    for name, axis in tables.grid.items():
        if name == "theta":
            if axis.points > limits.POLAR_POINTS:
                raise InputError(f"grid.theta.points: the limit is {limits.POLAR_POINTS}.")
            axes[name] = PolarAxis.model_construct(**dict(axis), angular_momentum=abs(momentum))
        elif axis.has_elements:
            own = abs(momentum) if name == "rho" or names == ["r"] else 0
            angle = 4 * pi if names == ["r"] else 2 * pi if name == "rho" else 1.0
            axes[name] = _with_elements(axis, scope, tables.method.element_order, own, angle)
    return axes


def _with_elements(axis: Axis, scope: Scope, degree: int, momentum: int, angle: float) -> Axis:
    key, settings = f"grid.{axis.name}", dict(axis)
    settings |= {"degree": degree, "angular_momentum": momentum, "solid_angle": angle}
    sketch = ElementAxis.model_construct(**settings, edges=())
    extra = int(not sketch.drops_origin and axis.boundary != "periodic")
    bounds = [axis.min, *axis.breaks, axis.max]
    count = max(ceil((axis.points - extra) / degree), len(bounds) - 1, 2 - extra)
    with blaming(f"{key}.grading"):
        grading = partial(_grading, _compiled(axis, scope), axis.name)
        edges, coarsest = _edges(grading, bounds, count)
    end_widths = tuple((coarsest * grading(edges[[0, -1]])).tolist())
    settings |= {"points": count * degree + extra, "end_widths": end_widths}
    result = ElementAxis.model_construct(**settings, edges=tuple(edges.tolist()))
    x = result.coordinates()
    if (np.diff(x) < 1e-10 * np.abs(x[1:]) + 1e-11 * (axis.max - axis.min)).any():
        raise InputError(
            f"{key}: its smallest spacing, {np.diff(x).min():.1g}, is beyond double precision. "
            "Raise the grading's minimum, or move the breaks apart."
        )
    low, high = axis.interior
    for end, count_inside in zip(axis.ends, [(x < low).sum(), (x > high).sum()], strict=True):
        if end == "absorbing" and count_inside < max(degree, limits.LAYER_SPACINGS):
            raise InputError(
                f"{key}: the absorbing layer holds {count_inside} points, and needs at least "
                f"{max(degree, limits.LAYER_SPACINGS)}. Widen it, or use more points."
            )
    return result


def _compiled(axis: Axis, scope: Scope) -> Node:
    root = scope.compile(1 if axis.grading is None else axis.grading)
    if root.variables - {axis.name} or root.data or root.kind == "complex":
        raise BadValueError(
            f"{quoted(axis.grading)} must be a real formula in {axis.name} alone, such as "
            f'"1 + abs({axis.name})/5".'
        )
    return root


def _grading(root: Node, name: str, x: Reals) -> Reals:
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in ordered_nodes(root):
            given = x if node.variables else node.value
            arguments = [values[argument] for argument in node.arguments]
            values[node] = node.operation.apply(*arguments) if node.operation else given
    grading = np.broadcast_to(values[root], x.shape)
    for index in np.flatnonzero(~(np.isfinite(grading) & (grading > 0)))[:1]:
        raise BadValueError(
            f"it is {grading[index]:.3g} at {name} = {x[index]:.6g}, but the spacing is "
            f'proportional to it. Keep it positive and finite, as in "0.1 + abs({name})".'
        )
    return grading


def _edges(
    grading: Callable[[Reals], Reals], bounds: list[float], count: int
) -> tuple[Reals, float]:
    """Returns the edges of `count` elements, and the largest ∫dx/grading over one of them.

    That integral is the same for all elements between two bounds.
    """
    segments = [_integrated(grading, low, high) for low, high in pairwise(bounds)]
    # Each further element goes to the segment whose elements are the coarsest. Rounding the sizes
    # keeps round-off from deciding between mirror images.
    sizes = [float(f"{integral[-1]:.9e}") for _, integral in segments]
    queue = sorted((-size, number, 1) for number, size in enumerate(sizes))
    for _ in range(count - len(segments)):
        _, number, elements = queue[0]
        heapq.heapreplace(queue, (-sizes[number] / (elements + 1), number, elements + 1))
    counts = {number: elements for _, number, elements in queue}
    parts = [
        np.interp(np.linspace(0, integral[-1], counts[number] + 1)[:-1], integral, x)
        for number, (x, integral) in enumerate(segments)
    ]
    edges = np.append(np.concatenate(parts), bounds[-1])
    edges[1:-1][np.abs(edges[1:-1]) < 1e-8 * np.diff(edges)[1:]] = 0.0
    return edges, -queue[0][0]


def _integrated(grading: Callable[[Reals], Reals], low: float, high: float) -> tuple[Reals, Reals]:
    """Returns places in a range, dense where the grading is small, and ∫dx/grading up to each."""
    x = np.linspace(low, high, _SAMPLES + 1)
    grading(x)  # which refuses a zero at an end
    for refinement in range(_REFINEMENTS + 1):
        integral = np.r_[0.0, np.cumsum(np.diff(x) / grading((x[1:] + x[:-1]) / 2))]
        if refinement < _REFINEMENTS:
            levels = integral / integral[-1] + 0.2 * (x - low) / (high - low)
            x = np.interp(np.linspace(0, levels[-1], len(x)), levels, x)
    return x, integral
