"""The checks on [components] and [couplings], and each component's own equation."""

from collections.abc import Mapping
from typing import Any

from mpi_tdse.case import limits
from mpi_tdse.case.fields import Expression, FileField, SumField, is_data
from mpi_tdse.case.refusals import suggestion
from mpi_tdse.case.tables import Tables
from mpi_tdse.errors import InputError

# The keys of [equation] that act on all components together.
_JOINT = ("interaction", "nonlinear", "convolution", "normalize", "norm")


def check_components(tables: Tables) -> None:
    names, equation = list(tables.components), tables.equation
    if len(names) > limits.COMPONENTS:
        raise InputError(f"components: the limit is {limits.COMPONENTS}. Remove some.")
    for row, columns in tables.couplings.items():
        for column in columns:
            key = f"couplings.{row}.{column}"
            if not names:
                raise InputError(f"{key}: a coupling joins components. Add [components.{row}].")
            for name in {row, column} - set(names):
                raise InputError(f"{key}: {name} is no component. {suggestion(name, names)}")
            if row == column:
                raise InputError(
                    f"{key}: a coupling joins two components. Put a diagonal term into "
                    f"components.{row}.potential, or .nonlinear if it depends on them."
                )
    for key in ("initial", "exact", "source") if names else ():
        field = getattr(equation, key)
        if field is not None and not isinstance(field, FileField):
            raise InputError(
                f"equation.{key}: with [components], each has its own. Move it to "
                f"[components.{names[0]}]."
            )


def component_overrides(tables: Tables, source: Mapping[str, Any], name: str) -> dict[str, object]:
    """What turns a case into the one-component case of that component's own linear terms."""
    own, shared = tables.components[name], tables.equation
    written = source["components"][name]
    changes: dict[str, object] = dict.fromkeys(("components", "couplings"))
    changes |= {f"equation.{key}": None for key in (*_JOINT, *(shared.model_extra or ()))}
    has_exact = any(each.exact is not None for each in tables.components.values())
    for key, default in (("initial", 0), ("exact", 0 if has_exact else None), ("source", None)):
        field = getattr(own, key) or getattr(shared, key)
        if isinstance(field, FileField):
            field = field.of_component(name)
        changes[f"equation.{key}"] = default if field is None else field
    if own.mass is not None:  # as numbers, since it may be written as a multiple of `mass`
        changes["equation.mass"] = own.mass
    for key in written.keys() & {"charge", "vector_potential"}:
        changes[f"equation.{key}"] = written[key]
    if own.potential is not None:
        is_zero = isinstance(shared.potential, Expression) and shared.potential.root.value == 0
        parts = (own.potential,) if is_zero else (shared.potential, own.potential)
        if all(isinstance(part, Expression) and not is_data(part.source) for part in parts):
            changes["equation.potential"] = " + ".join(f"({part.as_toml()}\n)" for part in parts)
        else:
            changes["equation.potential"] = parts[0] if is_zero else SumField(parts)
    return changes
