"""Whether a case is the problem that a file was started with."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from hashlib import sha256
from math import isclose
from typing import Any

import numpy as np

from mpi_tdse.case import Case
from mpi_tdse.case.expressions.graph import Node, ordered_nodes
from mpi_tdse.case.fields import DataField, Expression, Field, Placeholder
from mpi_tdse.case.tables import Convolution, Table, fields_in
from mpi_tdse.errors import blaming
from mpi_tdse.grid.grid import FieldValues, Grid
from mpi_tdse.grid.sampling import all_fields, find_field, probe_times
from mpi_tdse.problem import Problem
from mpi_tdse.storage.checksums import Fingerprint
from mpi_tdse.storage.transfers import Rows

# Another machine may round a script's functions differently, and cancellation magnifies that.
_SCRIPT_TOLERANCE = 1e-9
_WALL = 1000  # stands for inf: it is beyond the arcsinh of any number
_STEP = "the time step ((time.end - time.start) / time.steps)"


@dataclass(frozen=True)
class Identity:
    """What the case's text cannot tell: the values of its files, arrays and functions."""

    run: str  # ties checkpoints to their result
    end: float
    fields: dict[str, list[Fingerprint]]
    scales: dict[str, float]  # of the fields that are compared by asinh(value/scale)
    projects_regions: bool = True  # version 1.0.0 summed them over the points

    @classmethod
    def of(cls, problem: Problem, run: str | None = None) -> "Identity":
        """Returns the problem's identity, for a new run or for the one named `run`. Collective."""
        case, scales = problem.case, _scales(problem.case)
        fields = {
            key: _fingerprints(problem.grid, key, case.time.end, scales.get(key), stored=True)
            for key in _fields(case)
        }
        run = run or sha256(repr((_settings(case), fields)).encode()).hexdigest()
        return cls(run, case.time.end, fields, scales)

    @classmethod
    def from_json(cls, text: str) -> "Identity":
        data = json.loads(text)
        fields = {key: [Fingerprint(*p) for p in prints] for key, prints in data["fields"].items()}
        return cls(
            data["run"], data["end"], fields, data.get("scales", {}), "projects_regions" in data
        )

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def changed_fields(self, old: Case, problem: Problem) -> list[str]:
        """Returns the keys of the fields in which `problem` differs from the stored case.

        Collective.
        """
        changed, old_grid = [], Grid(old, problem.comm)
        for key, was in _fields(old).items():
            before, scale = self.fields[key], self.scales.get(key)
            # A formula is evaluated again, so that both are rounded alike; but not with a file in
            # it, which may have changed.
            stored = not isinstance(was, Expression) or bool(was.data)
            if not stored:
                scale = _scales(problem.case).get(key)
                before = _fingerprints(old_grid, key, self.end, scale)
            after = _fingerprints(problem.grid, key, self.end, scale, stored=stored)
            tolerance = _SCRIPT_TOLERANCE if scale and isinstance(was, Placeholder) else 0.0
            matches = [a.matches(b, tolerance) for a, b in zip(before, after, strict=False)]
            # Releases before 1.2.0 took the values from a plain quintic spline.
            if not all(matches) and (plain := problem.case._with_spline_order(5)):
                earlier = _fingerprints(
                    Grid(plain, problem.comm), key, self.end, scale, stored=stored
                )
                rows = zip(matches, before, earlier, strict=False)
                matches = [is_same or a.matches(b, tolerance) for is_same, a, b in rows]
            if len(before) != len(after) or not all(matches):
                changed.append(key)
        return changed


def _scales(case: Case) -> dict[str, float]:
    """Returns the scale of each potential, which is compared by asinh(value/scale).

    So a high wall cannot hide a change elsewhere. The scale turns the phase by a radian in the run.
    """
    keys = (key for key in _fields(case) if "." not in key or key.startswith("components."))
    potentials = (key for key in keys if key.rpartition(".")[2] in ("potential", "nonlinear"))
    return dict.fromkeys(potentials, case.equation.hbar / case.time.duration)


def _fingerprints(
    grid: Grid, key: str, end: float, scale: float | None, *, stored: bool = False
) -> list[Fingerprint]:
    """Returns a field's fingerprints at a few times up to `end`.

    For those that a file has `stored`, an observable's weight is taken at the points, without any
    projection.
    """
    varies = _fields(grid.case)[key].depends_on_time and not _is_initial(key)
    given, start = _fields(grid.case)[key], grid.case.time.start
    field: FieldValues = partial(grid.of_all_components, key)
    if key != "initial":
        field = grid.field(key, at_points=stored and key.startswith("observables."))
    # A few samples could miss a change in a table of t, or in a file that a pulse multiplies.
    varying = given.data if varies or given.depends_on_state else ()
    prints = [_data_fingerprint(grid, key, data) for data in varying]
    for t in probe_times(start, end) if varies else [start]:
        values = field(t)
        if scale:
            values = np.arcsinh(values.view(float) / scale).view(values.dtype)
        values = np.where(np.isinf(values), _WALL, values)
        prints.append(Fingerprint.of(grid.comm, Rows.of(grid.decomposition, values)))
    return prints


def _data_fingerprint(grid: Grid, key: str, data: DataField) -> Fingerprint:
    from mpi_tdse.storage.fields import Curve, read_field

    with grid.comm.collective_errors(), blaming(find_field(grid.case, key)[0]):
        if data.reading.of:
            return Fingerprint(0.0, Curve(data).digest, 0)
        values = np.arcsinh(read_field(data, grid.axes, grid.coordinates) + 0j)
    finite = np.where(np.isfinite(values), values, _WALL)
    return Fingerprint.of(grid.comm, Rows.of(grid.decomposition, finite))


def _fields(case: Case) -> dict[str, Field]:
    """Returns the fields by the sampler's keys, but not `exact`, which no file depends on."""
    exact = {"exact", *(f"components.{name}.exact" for name in case.components)}
    return {key: field for key, field in all_fields(case).items() if key not in exact}


def _is_initial(key: str) -> bool:
    return key == "initial" or (key.startswith("components.") and key.endswith(".initial"))


def _settings(case: Case) -> dict[str, Any]:
    return {
        "grid": list(case.grid),
        **({"units": asdict(case.units)} if case.units else {}),
        **{f"grid.{axis.name}.{key}": value for axis in case.axes for key, value in axis},
        **_numbers("equation", case.equation),
        "components": list(case.components),
        **_numbers("components", case.components),
        "equation.mass": "a field" if "mass" in all_fields(case) else list(case.masses),
        "equation.norm": case.equation.norm,
        "detectors": {n: {case.axes[a].name: place} for n, (a, place) in case.detectors.items()},
        **_numbers("events", case.events),
        "time.start": case.time.start,
        _STEP: case.time.step,
        **{f"method.{key}": value for key, value in case.method},
        "output.stride": list(case.strides),
    }


def _numbers(key: str, value: object) -> dict[str, Any]:
    """Returns all entries of a table that are not fields, by dotted key. An absent one is None."""
    if isinstance(value, Convolution):
        kernel = value.kernel
        if isinstance(kernel, Expression):
            kernel = f"the formula with hash {_structure(kernel.root)[:12]}"
        return {key: [kernel, value.strength]}
    if isinstance(value, Table | Mapping):
        inner = (_numbers(f"{key}.{name}", item) for name, item in dict(value).items())
        return {name: number for numbers in inner for name, number in numbers.items()}
    return {} if fields_in(value) else {key: value}


def differences(old: Case, new: Case) -> Iterator[str]:
    """Yields what keeps `new` from continuing `old`, as far as can be seen without the grid."""
    before, after = _settings(old), _settings(new)
    if new.time.steps == old.time.steps:  # a longer run may be recorded in its own way
        for key in ("snapshots", "observe_every", "compress"):
            before[f"output.{key}"] = getattr(old.output, key)
            after[f"output.{key}"] = getattr(new.output, key)
    if isclose(
        old.time.at(new.time.steps), new.time.end, abs_tol=1e-14 * abs(new.time.start), rel_tol=0
    ):
        after[_STEP] = before[_STEP]  # end − start is rounded
    changed = [key for key in before if key in after and not _same(before[key], after[key])]
    for key in changed:
        yield f"{key} was {json.dumps(before[key])}, and is now {json.dumps(after[key])}"
    if _STEP in changed:
        steps = (new.time.end - new.time.start) / old.time.step
        if steps > old.time.steps and isclose(steps, round(steps), rel_tol=1e-13):
            yield f"to extend the run to t = {new.time.end:g}, set time.steps = {round(steps)}"
    elif new.time.steps < old.time.steps:
        yield f"time.end was {old.time.end:g}, and is now {new.time.end:g}: it can only grow"
    yield from _field_differences(old, new)


def _same(before: object, after: object) -> bool:
    if isinstance(before, float) and isinstance(after, float):
        return isclose(before, after, rel_tol=1e-14)
    return before == after


def _field_differences(old: Case, new: Case) -> Iterator[str]:
    before, after = _fields(old), _fields(new)
    for key in sorted(before.keys() | after.keys()):
        was, now = before.get(key), after.get(key)
        if was is None or now is None:
            yield f"{find_field(old if was else new, key)[0]} was {'removed' if was else 'added'}"
        elif not _is_initial(key) and _varying_formulas_differ(was, now):
            yield field_change(key, old, new)


def _varying_formulas_differ(was: Field, now: Field) -> bool:
    """Samples could miss a change at other times or other ψ, but the formulas show it."""
    if not (isinstance(was, Expression) and isinstance(now, Expression)):
        return False
    if not (was.depends_on_time or was.depends_on_state):
        return False
    return _structure(was.root) != _structure(now.root)


def _structure(root: Node) -> str:
    """Returns a hash of a formula with its definitions filled in."""
    hashes: dict[Node, str] = {}
    for node in ordered_nodes(root):
        own = node.operation.name if node.operation else repr(node.value)
        parts = (own, sorted(node.variables), [hashes[part] for part in node.arguments])
        hashes[node] = sha256(repr(parts).encode()).hexdigest()
    return hashes[root]


def field_change(key: str, old: Case, new: Case) -> str:
    (label, was), (_, now) = find_field(old, key), find_field(new, key)
    if was != now:
        return f"{label} was {was.as_toml()!r}, and is now {now.as_toml()!r}"
    edits = [
        f"define.{name} was {value!r}, and is now {new.define[name]!r}"
        for name, value in old.define.items()
        if isinstance(now, Expression) and new.define.get(name, value) != value
    ]
    edits = edits or [f"{data.origin} may have changed" for data in now.data if data is not now]
    return f"{label} has other values" + (f" ({'; '.join(edits)})" if edits else "")
