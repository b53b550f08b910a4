"""The cases whose stationary states stand behind `ground --component` and ground fields."""

import re
from typing import Any

from mpi_tdse.case.case import Case
from mpi_tdse.case.expressions.syntax import plain_name
from mpi_tdse.case.fields import Field, GroundField
from mpi_tdse.case.overrides import as_override
from mpi_tdse.case.validation import component_overrides, require_component
from mpi_tdse.errors import InputError

_OF_A_RUN = ("initial", "exact", "source", "normalize")  # keys that no stationary state depends on
_OF_THE_STEPS = ("propagator", "time_error", "pade_order", "split_order")


def component_alone(case: Case, name: str) -> Case:
    """Returns the scalar case of one component, with its nonlinear terms but with no other."""
    require_component("--component", name, list(case.components))
    shared, own, source = case.equation, case.components[name], case._source
    changes = component_overrides(case._tables, source, name)
    for key in ("interaction", "convolution", "normalize", *(shared.model_extra or ())):
        del changes[f"equation.{key}"]
    terms = [f"({term.as_toml()}\n)" for term in (shared.nonlinear, own.nonlinear) if term]
    changes |= {"equation.nonlinear": " + ".join(terms) or None}
    changes |= {"equation.norm": own.norm or shared.norm}
    others = {other: "psi" if other == name else "0*psi" for other in case.components}
    return Case._from_tables(source | {"define": source["define"] | others}, changes, None)


def ground_case(case: Case, field: GroundField) -> Case:
    """Returns the case that a ground field solves, without all that its states cannot depend on.

    So fields and runs that need the same states have equal cases.
    """
    source = case._source
    equation = _without(source["equation"], _OF_A_RUN)
    tables = {key: source[key] for key in ("units", "grid", "define", "couplings")} | {
        "equation": equation,
        "components": {n: _without(own, _OF_A_RUN) for n, own in source["components"].items()},
        "method": _without(source["method"], _OF_THE_STEPS),
        "time": {**source["time"], "steps": 1} if case.start_time else None,
    }
    changes = {key: as_override(value) for key, value in field.written["ground"].items()}
    changed = Case._from_tables(tables, changes, None) if changes else None
    tables = dict(changed._source) if changed else tables
    tables["define"] = _definitions_in_use(tables)
    found = Case._from_tables(tables, {}, None)
    if field.component is not None:
        return component_alone(found, field.component)
    if len({own.norm is None for own in found.components.values()}) > 1:
        raise InputError("components: some have a norm and some do not. Give each one, or 0.")
    return found


def _without(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _definitions_in_use(tables: dict[str, Any]) -> dict[str, Any]:
    """Returns the definitions that any word in the other tables could stand for."""
    names = {plain_name(name): name for name in tables["define"]}
    used, waiting = set[str](), [table for key, table in tables.items() if key != "define"]
    while waiting:
        value = waiting.pop()
        if isinstance(value, GroundField):  # its changes name definitions in their keys
            waiting += value.written["ground"]
        if isinstance(value, Field):
            waiting.append(value.as_toml())
        elif isinstance(value, dict | list):
            waiting += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str):
            # A superscript or a leading digit may be a part of a word, or a power or a factor.
            words = re.findall(r"\w+", value) + re.findall(r"[^\W\d²³][^\W²³]*", value)
            new = {names[word] for word in map(plain_name, words) if word in names} - used
            used |= new
            waiting += [tables["define"][name] for name in new]
    return {name: value for name, value in tables["define"].items() if name in used}
