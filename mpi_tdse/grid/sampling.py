"""A case's fields as arrays on one rank's points. Nothing here communicates."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from mpi_tdse.arrays import Mask, Reals, Values
from mpi_tdse.bases import bases_of
from mpi_tdse.case import Case, fields
from mpi_tdse.case.fields import NOT_FINITE, DataField, Expression, Field, FunctionField, SumField
from mpi_tdse.case.keys import TABLES
from mpi_tdse.errors import BadValueError, InputError, blaming, quoted
from mpi_tdse.grid.breaks import across_breaks
from mpi_tdse.grid.evaluation import Evaluator
from mpi_tdse.grid.filtering import filtered

Sampler = Callable[[float], Values]
Region = tuple[slice, ...]
_Coordinates = dict[str, Reals]


def sampler(
    case: Case,
    key: str,
    region: slice | Region,
    *,
    at_points: bool = False,
    averaged: bool = False,
    lines: Sequence[Reals] = (),
) -> Sampler:
    """Returns the field on a region of the grid, given as a NumPy index, as a function of t.

    `key` is a key of [equation], or "observables.NAME". The array is C-contiguous, float64 or
    complex128, and must not be modified. A time-independent field is float64 if it is real in
    this region, so ranks can differ in that. It is finite, but a potential may hold +inf.

    An observable's weight that jumps, and a filtered potential, are projected onto the grid's wave
    numbers, unless the values `at_points` are asked for. With `averaged`, any field is. At a break,
    a potential or a mass is a mean of its two sides. With `lines`, the field is taken at those
    coordinates in place of the region's, and its constant parts are not kept between calls.
    """
    label, field = find_field(case, key)
    region = region if isinstance(region, tuple) else (region,)
    region += (slice(None),) * (len(case.axes) - len(region))
    is_off_grid, lines = bool(lines), lines or _lines(case, region)
    coordinates = mesh_of(case, lines)
    shape = tuple(map(len, lines))
    with blaming(label):

        def plain(part: Field) -> Sampler:
            def on(mesh: Sequence[Reals]) -> Sampler:
                return _evaluator(case, part, key, mesh_of(case, mesh), once=is_off_grid)

            has_sides = is_potential(key) or key.startswith("couplings.") or is_mass(key)
            if has_sides and not (part.on_grid_only or part.depends_on_state):
                return across_breaks(case, lines, on, harmonic=is_mass(key))
            return on(lines)

        evaluate = (
            plain(field) if at_points else filtered(case, key, field, region, plain, averaged)
        )

    def sample(t: float) -> Values:
        with blaming(label), np.errstate(all="ignore"):
            values = evaluate(t)
            values = np.asarray(values, complex if values.dtype.kind == "c" else float)
            if field.depends_on_state:  # at a stand-in for ψ, where it need not be defined
                values = np.nan_to_num(values, posinf=0, neginf=0)
            if not np.isfinite(values).all() and 0 not in shape:
                faulty = values
                if is_potential(key):
                    # ψ is zero at the ends of a "wall" axis, so V there plays no part.
                    faulty = values = np.where(
                        wall_ends(case, region) & ~np.isfinite(values), 0, values
                    )
                    if may_be_infinite(field):
                        values = np.where(is_wall := np.isposinf(values.real), np.inf, values)
                        faulty = np.where(is_wall, 0, values)
                if not np.isfinite(faulty).all():
                    raise BadValueError(_where_not_finite(faulty, coordinates, field, t))
            if is_mass(key) and not averaged and ((values.real <= 0) | (values.imag != 0)).any():
                place, _ = _place(
                    np.where((values.real > 0) & (values.imag == 0), 0, np.inf), coordinates
                )
                raise BadValueError(
                    f"it must be real and greater than 0, and is not at {place}. Give each region "
                    "a mass, as in where(x > 0, 0.067, 0.092)."
                )
        if values.dtype.kind == "c" and not field.depends_on_time and not values.imag.any():
            values = values.real
        if values.shape != shape:
            values = np.broadcast_to(values, shape)
        return np.require(values, requirements=["C", "A", "W", "E"])

    if field.depends_on_time:
        if field.data and case.has_time and not key.endswith("initial"):
            sample(case.time.end)  # a table that is too short is refused before the run
        return sample
    constant = sample(0.0)
    return lambda t: constant


def all_fields(case: Case) -> dict[str, Field]:
    """Returns every field of the case, by the keys that `sampler` takes."""
    return dict(case._all_fields)


def has_ground(field: Field) -> bool:
    return any(isinstance(data, fields.GroundField) for data in field.data)


def is_in_equation(key: str) -> bool:
    """Returns whether a field is a part of H or a source, and not a state or a measurement."""
    inert = {"initial", "exact", "observables", "overlaps", "integrals", "events"}
    return inert.isdisjoint(key.split(".")[::2])


def probe_times(start: float, end: float) -> list[float]:
    """Returns a few times at which to compare fields. They are irregular, against aliasing."""
    fractions = (0.0, 0.0137, 0.1189, 0.2718, 0.4142, 0.5772, 0.7321, 0.9003)
    return [start + fraction * (end - start) for fraction in fractions]


def has_field(case: Case, key: str) -> bool:
    """Returns whether [equation] or any component gives "initial", "exact" or "source"."""
    return any(getattr(table, key) for table in (case.equation, *case.components.values()))


def _lines(case: Case, region: Sequence[slice]) -> list[Reals]:
    return [axis.coordinates()[part] for axis, part in zip(case.axes, region, strict=True)]


def mesh_of(case: Case, lines: Sequence[Reals]) -> _Coordinates:
    """Returns the coordinates by name, shaped so that they broadcast against each other."""
    return dict(zip(case.grid, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))


def values_at(case: Case, key: str, lines: list[Reals], t: float) -> Values:
    """Returns a formula or function on the mesh of these coordinates, with any NaN or inf."""
    label, field = find_field(case, key)
    with blaming(label), np.errstate(all="ignore"):
        return _evaluator(case, field, key, mesh_of(case, lines), once=True)(t)


def values_at_times(case: Case, key: str, lines: list[Reals], times: Sequence[float]) -> Values:
    """Does what `values_at` does at several times, and indexes the whole mesh by the time first."""
    label, field = find_field(case, key)
    with blaming(label), np.errstate(all="ignore"):
        evaluate, shape = _evaluator(case, field, key, mesh_of(case, lines)), [*map(len, lines)]
        return np.array([np.broadcast_to(evaluate(t), shape) for t in times])


def find_field(case: Case, key: str) -> tuple[str, Field]:
    """Returns the field's full key, as messages give it, and the field."""
    if (field := case._all_fields.get(key)) is None:
        raise InputError(f'equation.{key}: missing. Add {key} = "…" to [equation].')
    if isinstance(field, fields.FileField) and key.startswith("components."):
        field = field.with_keys(component=key.split(".")[1])
    elif case.components and has_ground(field):  # only a component's case knows its part of that
        table, name, own = [*key.split(".", 2), "", ""][:3]
        if table == "components":
            field = case.component(name)._all_fields.get(own, field)
        elif table in ("overlaps", "events"):
            field = case.component(next(iter(case.components)))._all_fields[key]
    return key if key.partition(".")[0] in TABLES else f"equation.{key}", field


def _evaluator(
    case: Case, field: Field, key: str, coordinates: _Coordinates, once: bool = False
) -> Sampler:
    match field:
        case Expression():
            return Evaluator(field.root, coordinates, once=once or key == "initial")
        case FunctionField():
            return lambda t: _call(field, coordinates, t)
        case fields.SumField():
            parts = [_evaluator(case, part, key, coordinates) for part in field.parts]
            return lambda t: np.asarray(sum(part(t) for part in parts))
    from mpi_tdse.storage.fields import read_field

    assert isinstance(field, DataField)
    values = read_field(field, case.axes, [line.ravel() for line in coordinates.values()], key)
    return lambda t: values


def _call(field: FunctionField, coordinates: _Coordinates, t: float) -> Values:
    shape = tuple(values.size for values in coordinates.values())
    if 0 in shape:
        return np.zeros(shape)
    try:
        result = field.evaluate([values.copy() for values in coordinates.values()], t)
        values = np.array(np.ma.filled(result, np.nan) if hasattr(result, "mask") else result)
    except Exception as error:
        raise BadValueError(
            f"the function raised {type(error).__name__}: {error}. It is called with NumPy "
            "arrays that broadcast against each other."
        ) from error
    if values.dtype.kind not in "biufc":
        raise BadValueError(f"the function returned {quoted(result)}. It must return numbers.")
    sizes = zip(values.shape, shape, strict=False)
    if values.ndim not in (0, len(shape)) or any(n not in (1, wanted) for n, wanted in sizes):
        raise BadValueError(
            f"the function returned shape {values.shape} for points of shape {shape}. Compute "
            "the values from its arguments: a rank is given only its own rows."
        )
    return values


def _place(values: Values, coordinates: _Coordinates) -> tuple[str, complex]:
    """Returns the first point where the values are not finite, and the value there."""
    values = np.broadcast_to(values, [line.size for line in coordinates.values()])
    index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
    point = zip(coordinates.items(), index, strict=True)
    place = ", ".join(f"{axis} = {line.flat[i]:.10g}" for (axis, line), i in point)
    return place, values[index]


def _where_not_finite(values: Values, coordinates: _Coordinates, field: Field, t: float) -> str:
    place, value = _place(values, coordinates)
    place += f", t = {t:.10g}" * field.depends_on_time
    found = f"is {'infinite' if np.isinf(value) else 'NaN'} at {place}"
    if isinstance(field, DataField):
        return f"{field.origin} {found}. Put a finite value there."
    if field.data:
        found += f". Check {' and '.join(data.origin for data in field.data)} there"
    return (
        f"it {found}. {NOT_FINITE} Soften a singularity, as in 1/sqrt(x^2 + 0.1), or cut it out "
        "with where(condition, a, b), which also makes a hard wall if a is inf."
    )


def is_potential(key: str) -> bool:
    return key == "potential" or (key.startswith("components.") and key.endswith(".potential"))


def is_mass(key: str) -> bool:
    return key == "mass" or (key.startswith("components.") and key.endswith(".mass"))


def may_be_infinite(field: Field) -> bool:
    """Returns whether an infinite value of this potential is meant as a wall.

    A formula must write inf or read it from a file: a pole that hits a grid point is a mistake.
    """
    if isinstance(field, SumField):
        return any(map(may_be_infinite, field.parts))
    return not isinstance(field, Expression) or field.root.has_inf or bool(field.data)


def wall_ends(case: Case, region: Sequence[slice]) -> Mask:
    """Returns the end points that are held at zero, as a mask that broadcasts to the region."""
    masks = (basis.pinned[part] for basis, part in zip(bases_of(case), region, strict=True))
    return reduce(np.logical_or, np.meshgrid(*masks, indexing="ij", sparse=True))


def require_same_walls(values: Values, walls: Mask | None, t: float) -> None:
    """Refuses a potential whose values at time t are infinite elsewhere than in the `walls`."""
    is_infinite = np.isinf(values)
    if (is_infinite if walls is None else is_infinite != walls).any():
        raise InputError(
            f"equation.potential: at t = {t:.6g} it is inf at other points than at the start, and "
            "an infinite wall cannot move. Use a finite height, with a smooth edge."
        )
