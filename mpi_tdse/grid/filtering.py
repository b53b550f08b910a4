"""Formulas and functions with jumps, as arrays that integrate at a high order.

The projection is linear and acts axis by axis. So a formula is taken apart into terms, and into
factors with no coordinate in common: `x > 0 and y > 0` costs two lines, and `V(x)*f(t)` is
projected once.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases import AxisBasis, bases_of
from mpi_tdse.case import Axis, Case
from mpi_tdse.case.expressions.graph import Node, ordered_nodes
from mpi_tdse.case.fields import Expression, Field, FunctionField, SumField
from mpi_tdse.errors import BadValueError
from mpi_tdse.grid.evaluation import function_of_points
from mpi_tdse.grid.projection import project

Sampler = Callable[[float], Values]

_JUMPING = {"<", "<=", ">", ">=", "heaviside", "sign", "floor", "ceil", "trunc", "round"}
_JUMPING |= {"//", "%", "mod", "arctan2", "angle"}
_PRODUCTS = {"*", "and", "logical_and"}
_DEEPEST = 50  # levels of a formula that are taken apart


def filtered(
    case: Case,
    key: str,
    field: Field,
    region: Sequence[slice],
    plain: Callable[[Field], Sampler],
    always: bool = False,
) -> Sampler:
    """Returns a sampler that projects a filtered potential or a region, or any field `always`.

    With `always` it does so roughly, for an estimate. `plain` samples any other field.
    """
    is_potential = key.rpartition(".")[2] == "potential" or key.startswith("couplings.")
    whole = always or (is_potential and case.method.potential_sampling == "filtered")
    if not (whole or key.startswith("observables.")) or field.depends_on_state:
        return plain(field)
    projector, varies = _Filter(bases_of(case), region, roughly=always), field.depends_on_time
    if isinstance(field, SumField):
        parts = [filtered(case, key, part, region, plain, always) for part in field.parts]
        return lambda t: np.asarray(sum(part(t) for part in parts))
    if isinstance(field, Expression) and not (whole and _uses(field.root, {"stored"})):
        return projector.formula(field.root, lambda node: plain(Expression("", node)), whole=whole)
    at_points = plain(field)
    if isinstance(field, FunctionField) and _is_pointwise(field, case):
        if not (whole or _is_region(field, case)):
            return at_points
        return projector.function(partial(_call, field), at_points, list(case.grid), varies=varies)
    if whole:
        at_points(case.start_time)  # a fault of its own comes first
        raise BadValueError(
            'method.potential_sampling = "filtered" needs values between the grid\'s points. Give '
            'a formula without files, or a function that acts point by point, or use "point".'
        )
    return at_points


def is_region(case: Case, field: Field) -> bool:
    """Returns whether an observable with this weight is projected, and not simply summed."""
    if isinstance(field, FunctionField):
        return _is_pointwise(field, case) and _is_region(field, case)
    return isinstance(field, Expression) and jumps(field.root)


def _call(field: FunctionField, coordinates: Sequence[Reals], t: float) -> Values:
    """Calls the function at scattered points, which it sees as a column. A failure gives NaN."""
    points = np.broadcast_arrays(*coordinates)
    column = (points[0].size, *[1] * (len(points) - 1))
    try:
        with np.errstate(all="ignore"):
            values = field.evaluate([x.reshape(column).copy() for x in points], t)
        return np.broadcast_to(np.asarray(values) + 0.0, column).reshape(points[0].shape)
    except Exception:  # at the grid's points, the same call reports it
        return np.full(points[0].shape, np.nan)


def _probe(axes: Sequence[Axis]) -> Sequence[Reals]:
    """Returns a sample of the whole grid's points, so that all ranks judge a function alike."""
    most = round(2 ** (15 / len(axes)))
    return np.ix_(*(axis.coordinates()[:: 1 + axis.points // most] for axis in axes))


def _is_pointwise(field: FunctionField, case: Case) -> bool:
    """Returns whether it can be called with any number of points, in any order."""
    points = [x.ravel() for x in np.broadcast_arrays(*_probe(case.axes))]
    together, reverse = (
        _call(field, x, case.start_time) for x in (points, [x[:0:-1] for x in points])
    )
    return not np.isnan(together).all() and np.allclose(together[:0:-1], reverse, equal_nan=True)


def _is_region(field: FunctionField, case: Case) -> bool:
    """Returns whether a function is flat in places or only 0 and 1, as a region's weight is."""
    values = _call(field, _probe(case.axes), case.start_time)
    flat = [np.diff(values, axis=axis) == 0 for axis in range(values.ndim)]
    counts = [(is_flat.sum(axis), is_flat.shape[axis]) for axis, is_flat in enumerate(flat)]
    is_mask = np.isin(values, (0, 1)).all()
    return bool(is_mask or any(((count > 1) & (count < size)).any() for count, size in counts))


def _place(node: Node) -> frozenset[str]:
    return node.variables - {"t"}


def _uses(root: Node, names: set[str]) -> bool:
    return any(n.operation and n.operation.name in names and _place(n) for n in ordered_nodes(root))


def jumps(root: Node) -> bool:
    """Returns whether the formula may jump from one place to the next."""
    return _uses(root, _JUMPING)


class _Filter:
    """Projects fields on a region of the grid. `at_points` samples any part of a formula there."""

    def __init__(self, bases: Sequence[AxisBasis], region: Sequence[slice], roughly: bool) -> None:
        self._roughly = roughly
        self._parts = {b.name: (b, part) for b, part in zip(bases, region, strict=True)}

    def formula(self, root: Node, at_points: Callable[[Node], Sampler], *, whole: bool) -> Sampler:
        """Projects the parts that jump; with `whole`, all those that are constant in time too."""

        @cache
        def sampler(node: Node, depth: int) -> Sampler:
            operation, nodes = node.operation, ordered_nodes(node)
            static = any(n.operation and _place(n) and "t" not in n.variables for n in nodes)
            if operation is None or not (jumps(node) or (whole and static)):
                return at_points(node)
            if depth < _DEEPEST and _is_linear_in_each_argument(node):
                apply = np.multiply if operation.name in _PRODUCTS else operation.apply
                parts = [sampler(argument, depth + 1) for argument in node.arguments]
                return lambda t: np.asarray(apply(*(part(t) for part in parts)))
            varies = "t" in node.variables
            # x == 0 has no volume: it can only mean a grid point. A file is read at the points too.
            if _uses(node, {"==", "!=", "stored"}) or (varies and not jumps(node)):
                return at_points(node)
            names, evaluate = sorted(_place(node)), function_of_points(node)

            def function(coordinates: Sequence[Reals], t: float) -> Values:
                return evaluate(dict(zip(names, coordinates, strict=True), t=np.array(t)))

            return self.function(function, at_points(node), names, varies=varies)

        try:
            return sampler(root, 0)
        finally:
            sampler.cache_clear()  # it refers to itself, and would keep the arrays alive

    def function(
        self,
        function: Callable[[Sequence[Reals], float], Values],
        at_points: Sampler,
        names: Sequence[str],
        *,
        varies: bool,
    ) -> Sampler:
        """Returns a sampler that projects a function of the coordinates `names`.

        Near an infinity it keeps the values `at_points`.
        """
        bases, region = zip(*(self._parts[name] for name in names), strict=True)
        missing = tuple(number for number, name in enumerate(self._parts) if name not in names)

        def sample(t: float) -> Values:
            with np.errstate(all="ignore"):
                values = project(lambda x: function(x, t), bases, region, roughly=self._roughly)
                values = np.expand_dims(values, missing)
            is_finite = np.isfinite(values)
            return values if is_finite.all() else np.where(is_finite, values, at_points(t))

        if varies:
            return sample
        constant = sample(0.0)
        return lambda t: constant


def _is_linear_in_each_argument(node: Node) -> bool:
    """Returns whether the operation may be applied after its arguments have been projected."""
    assert node.operation is not None
    name, places = node.operation.name, [_place(argument) for argument in node.arguments]
    if name in _PRODUCTS:
        return places[0].isdisjoint(places[1])
    if name == "times":  # a product that holds inf
        return any(not (_place(argument) or argument.has_inf) for argument in node.arguments)
    return name in ("+", "-") or (name == "/" and not places[1])
