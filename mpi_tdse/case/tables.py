"""The tables of a case file: their keys, defaults and ranges."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import pydantic
from numpy.typing import NDArray
from pydantic import BeforeValidator, PlainValidator, ValidationInfo, model_validator

from mpi_tdse import registry
from mpi_tdse.case import limits
from mpi_tdse.case.durations import parse_duration
from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.fields import NOT_FINITE, Expression, Field, make_field
from mpi_tdse.errors import BadValueError, InputError, closest, quoted, suggestion

_BOUNDARIES = ("zero", "wall", "periodic", "absorbing")


class Context(NamedTuple):
    """The names that expressions may use, and the folder that paths are relative to."""

    scope: Scope
    folder: Path | None = None


def _context(info: ValidationInfo) -> Context:
    return info.context or Context(Scope())


def _real(value: object, info: ValidationInfo) -> float:
    node = _context(info).scope.compile(value)
    if node.variables:
        variables = ", ".join(sorted(node.variables))
        raise BadValueError(f"{quoted(value)} depends on {variables}, but must be one number.")
    if not np.isfinite(node.value):
        raise BadValueError(f"{quoted(value)} is {node.value}, not a finite number. {NOT_FINITE}")
    if node.value.imag:
        raise BadValueError(f"{quoted(value)} is complex, but must be real.")
    return float(node.value.real)


def _whole(value: object, info: ValidationInfo) -> int:
    number = _real(value, info)
    if 1 <= number < 1000 and str(value) == f"{number:.0f}.000":
        raise BadValueError(f"{value} can be read in two ways. Write {number:g} or {number:g}000.")
    if not math.isclose(number, round(number), rel_tol=1e-13):  # 0.3/0.1 is meant to be 3
        raise BadValueError(f"{number:.15g} is not a whole number. Use round(…) or ceil(…).")
    return round(number)


def _positive(value: object, info: ValidationInfo) -> float:
    if (number := _real(value, info)) <= 0:
        raise BadValueError(f"must be greater than 0, not {number:g}.")
    return number


def _masses(value: object, info: ValidationInfo) -> float | tuple[float, ...] | Field:
    if isinstance(value, list):
        return tuple(_positive(mass, info) for mass in value)
    field = _field(value, info)
    if field.depends_on_time:
        raise BadValueError("it cannot depend on t. Give a number, or a field in the coordinates.")
    is_number = isinstance(field, Expression) and not field.root.variables
    return _positive(value, info) if is_number else field


def _boundaries(value: object) -> str | tuple[str, str]:
    words = [_word(each) for each in (value if isinstance(value, list | tuple) else [value] * 2)]
    for word in (word for word in words if word not in _BOUNDARIES):
        raise BadValueError(f"{quoted(word)} is unknown. {suggestion(str(word), _BOUNDARIES)}")
    if len(words) != 2 or words.count("periodic") == 1:
        raise BadValueError(
            'give one boundary, or one for each end, as in ["wall", "absorbing"]. "periodic" '
            "joins both ends."
        )
    low, high = map(str, words)
    return low if low == high else (low, high)


def _breaks(value: object, info: ValidationInfo) -> tuple[float, ...]:
    places = value if isinstance(value, list) else [value]
    return tuple(sorted({_real(place, info) + 0.0 for place in places}))


def _formula(value: object) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise BadValueError('it must be a number or a formula in quotes, such as "1 + abs(x)/5".')
    return value


def _strides(value: object, info: ValidationInfo) -> int | tuple[int, ...]:
    strides = tuple(_whole(item, info) for item in (value if isinstance(value, list) else [value]))
    if not all(1 <= stride <= limits.AXIS_POINTS for stride in strides):
        raise BadValueError(f"must be from 1 to {limits.AXIS_POINTS:,}, not {quoted(value)}.")
    return strides if isinstance(value, list) else strides[0]


def _seconds(value: object, info: ValidationInfo) -> float:
    try:
        return parse_duration(str(value))
    except InputError as error:
        with suppress(BadValueError):
            return _positive(value, info)
        raise BadValueError(str(error)) from None


def _field(value: object, info: ValidationInfo) -> Field:
    field = _field_of_state(value, info)
    if field.depends_on_state:
        raise BadValueError(
            "it cannot depend on ψ. For g|ψ|², set equation.interaction; for any other "
            "potential that depends on ψ, equation.nonlinear."
        )
    return field


def _field_of_state(value: object, info: ValidationInfo) -> Field:
    field = make_field(value, *_context(info), key=info.field_name or "this field")
    if isinstance(field, Expression) and (found := field.root.variables & {"kx", "ky", "kz"}):
        raise BadValueError(f"{min(found)!r} is not defined. Give it a value in [define].")
    return field


def _nonlinear(value: object, info: ValidationInfo) -> Field | None:
    field = _field_of_state(value, info) if not callable(value) else None
    if isinstance(field, Expression) and not field.root.variables and field.root.value == 0:
        return None
    if field is None or not field.depends_on_state:
        raise BadValueError(
            'it must be an expression in psi, such as "abs(psi)^4", and psi must not be a name '
            "in [define]. What does not depend on ψ belongs to the potential."
        )
    return field


def _integrand(value: object, info: ValidationInfo) -> Field:
    if not isinstance(field := _field_of_state(value, info), Expression):
        raise BadValueError(
            'it must be an expression, such as "abs(psi)^4". Name a file or an array in [define].'
        )
    return field


def _vector(value: object, info: ValidationInfo) -> tuple[Field, ...]:
    axes = _context(info).scope.axes
    if isinstance(value, np.ndarray) and value.ndim > len(axes):
        value = list(value)
    if "theta" in axes:
        return (_axial_field(value, info),)
    if isinstance(value, Mapping) and value.keys() & {"x", "y", "z", "rho"}:
        for name in value.keys() - set(axes):
            needed = "theta, for a field along z" if axes == ("r",) else name
            raise BadValueError(f"the grid has no axis {name}. Add the axis {needed}.")
        value = [value.get(name, 0) for name in axes]
    values = value if isinstance(value, list) else [value]
    if len(values) != len(axes):
        form = ", ".join(f'"A{axis}"' for axis in axes)
        raise BadValueError(f"give one field for each axis, as in [{form}], not {len(values)}.")
    return tuple(_field(item, info) for item in values)


def _axial_field(value: object, info: ValidationInfo) -> Field:
    """Returns A along z, which is all that a grid of r and θ can take."""
    if isinstance(value, list) and len(value) == 1:
        value = {"z": value[0]}
    if isinstance(value, Mapping) and list(value) == ["z"]:
        field = _field(value["z"], info)
        if not isinstance(field, Expression) or field.root.variables <= {"t"}:
            return field
    raise BadValueError(
        'on r and theta it must be uniform and along z, as in { z = "0.1*sin(t)" }. For a '
        "magnetic field B along z, add (qBρ)²/8M − qBmħ/2M to the potential, with the mass M."
    )


def _kernel(value: object, info: ValidationInfo) -> str | Expression:
    scope, name = _context(info).scope, _word(value)
    if name in ("coulomb", "dipolar"):
        if len(scope.axes) < (least := 2 if name == "coulomb" else 3):
            raise BadValueError(
                f"{name!r} needs {'2 or 3' if least == 2 else 3} axes. Give the Fourier transform "
                "of the kernel that you mean, as an expression in the wavenumbers."
            )
        return str(name)
    source = value.source if isinstance(value, Expression) else value
    if isinstance(source, str) and (match := closest(source, ("coulomb", "dipolar"))):
        raise BadValueError(f"{quoted(source)} is unknown. Did you mean {match!r}?")
    root = scope.compile(source)
    if others := root.variables - {f"k{axis}" for axis in scope.axes}:
        raise BadValueError(
            f"it depends on {min(others)}. Give 'coulomb', 'dipolar', or the kernel's Fourier "
            "transform as an expression in kx, ky and kz."
        )
    return Expression(source, root)


def _source(value: object, info: ValidationInfo) -> Field | None:
    source = _field(value, info)
    return None if isinstance(source, Expression) and source.root.value == 0 else source


def _word(value: object) -> object:
    return value.strip().lower().replace("é", "e") if isinstance(value, str) else value


def _propagator(value: object) -> str:
    name, names = _word(value), [*registry.PROPAGATORS, "auto"]
    if name not in names:
        raise BadValueError(f"{quoted(name)} is unknown. {suggestion(str(name), names)}")
    return str(name)


Real = Annotated[float, BeforeValidator(_real)]
Positive = Annotated[float, BeforeValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_whole)]
AnyField = Annotated[Field, PlainValidator(_field)]
Masses = Annotated[float | tuple[float, ...] | Field, PlainValidator(_masses)]
Nonlinear = Annotated[Field | None, PlainValidator(_nonlinear)]
Vector = Annotated[tuple[Field, ...] | None, PlainValidator(_vector)]


class Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Axis(Table):
    """One direction of the grid. It holds both end points, but `max` is left out if periodic."""

    name: str = "x"
    min: Real
    max: Real
    points: Whole = pydantic.Field(ge=3, le=limits.AXIS_POINTS)
    boundary: Annotated[str | tuple[str, str], PlainValidator(_boundaries)] = "zero"
    layer: Real = 0.0
    grading: Annotated[str | float | None, PlainValidator(_formula)] = None
    breaks: Annotated[tuple[float, ...], PlainValidator(_breaks)] = ()

    @property
    def has_elements(self) -> bool:
        return self.name in ("r", "rho") or self.grading is not None or bool(self.breaks)

    @property
    def is_uniform(self) -> bool:
        """Whether the points are equally spaced. axes.py has the other kinds of axis."""
        return True

    @property
    def ends(self) -> tuple[str, str]:
        """The boundaries at `min` and at `max`. Where r or ρ starts at 0, the first is "origin"."""
        low, high = (self.boundary,) * 2 if isinstance(self.boundary, str) else self.boundary
        return "origin" if self.name in ("r", "rho") and self.min == 0 else low, high

    @property
    def interior(self) -> tuple[float, float]:
        """The range without the absorbing layers."""
        low, high = (self.layer * (end == "absorbing") for end in self.ends)
        return self.min + low, self.max - high

    @property
    def _intervals(self) -> int:
        return self.points if self.boundary == "periodic" else self.points - 1

    @property
    def spacing(self) -> float:
        if not self.is_uniform:
            raise InputError(
                f"The axis {self.name} has no single spacing. Integrate with a result's `weights`."
            )
        return (self.max - self.min) / self._intervals

    def coordinates(self) -> NDArray[np.float64]:
        """Returns the points.

        A symmetric range gives exact mirror images, and an exact 0 in the middle.
        """
        steps, intervals = np.arange(self.points, dtype=np.float64), self._intervals
        values = (self.min * (intervals - steps) + self.max * steps) / intervals
        values[np.abs(values) < 1e-15 * (self.max - self.min)] = 0.0
        values[0], values[intervals:] = self.min, self.max
        return values

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min >= self.max:
            raise BadValueError(f"min ({self.min:g}) must be less than max ({self.max:g}).")
        if not 1e-100 < self.spacing < 1e100 or self.spacing < 1e-12 * abs(self.max):
            raise BadValueError(
                f"a spacing of {self.spacing:g} at {self.max:g} is beyond double precision. "
                "Move the origin, or change the unit of length."
            )
        for place in (place for place in self.breaks if not self.min < place < self.max):
            raise BadValueError(
                f"the break at {place:g} must lie inside the range, from {self.min:g} to "
                f"{self.max:g}. Remove it, or widen the axis."
            )
        if self.name in ("r", "rho") and (self.min < 0 or self.boundary == "periodic"):
            raise BadValueError('it is a radius, so min cannot be negative, nor it "periodic".')
        if self.ends[0] == "origin" and not isinstance(self.boundary, str):
            raise BadValueError("the origin is no boundary. Give only the one at max.")
        return self

    @model_validator(mode="after")
    def _check_layer(self) -> Self:
        layers = self.ends.count("absorbing")
        thinnest = 0 if self.has_elements else limits.LAYER_SPACINGS * self.spacing
        if not layers:
            if self.layer:
                raise BadValueError('layer needs boundary = "absorbing". Add that, or remove it.')
        elif not self.layer:
            raise BadValueError("an absorbing axis needs layer = WIDTH, about four wavelengths.")
        elif self.layer >= (widest := (self.max - self.min) / layers):
            raise BadValueError(
                f"layer is {self.layer:g}. It is a length, and lies inside the range at "
                f"{'both ends' if layers > 1 else 'one end'}: make it less than {widest:g}."
            )
        elif self.layer * (1 + 1e-12) < thinnest:
            raise BadValueError(
                f"layer is {self.layer:g}, and one under {limits.LAYER_SPACINGS} spacings would "
                f"amplify waves. Widen it to at least {thinnest:g}, or use more points."
            )
        return self


class Convolution(Table):
    """The potential strength·(U ∗ |ψ|²). `kernel` names U, or gives its Fourier transform."""

    kernel: Annotated[str | Expression, PlainValidator(_kernel)]
    strength: Real = 1.0


class Equation(Table):
    """iħ ∂ψ/∂t = Hψ + source, with

    H = (p − charge·A)²/2m − rotation·Lz + potential + interaction·|ψ|² + nonlinear + convolution.
    """

    # The keys of the other terms in registry.TERMS.
    model_config = pydantic.ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, AnyField] = pydantic.Field(init=False)

    hbar: Positive = 1.0
    mass: Masses = 1.0
    potential: AnyField = pydantic.Field(default_factory=lambda: make_field(0, Scope()))
    initial: Annotated[Field | None, PlainValidator(_field)] = None
    exact: Annotated[Field | None, PlainValidator(_field)] = None
    interaction: Real = 0.0
    source: Annotated[Field | None, PlainValidator(_source)] = None
    normalize: bool = False
    norm: Positive | None = None
    vector_potential: Vector = None
    charge: Real = 1.0
    rotation: Real = 0.0
    nonlinear: Nonlinear = None
    convolution: Convolution | None = None
    angular_momentum: Whole = pydantic.Field(
        default=0, ge=-limits.ANGULAR_MOMENTUM, le=limits.ANGULAR_MOMENTUM
    )


class Component(Table):
    """One component.

    Its `potential` and `nonlinear` add to those of [equation], and its other keys replace those of
    [equation].
    """

    initial: Annotated[Field | None, PlainValidator(_field)] = None
    exact: Annotated[Field | None, PlainValidator(_field)] = None
    source: Annotated[Field | None, PlainValidator(_source)] = None
    mass: Masses | None = None
    charge: Real | None = None
    vector_potential: Vector = None
    potential: Annotated[Field | None, PlainValidator(_field)] = None
    nonlinear: Nonlinear = None
    norm: Real | None = pydantic.Field(default=None, ge=0)


class Event(Table):
    """At the time `t`, ψ is multiplied by a field: all of ψ, or one `component`."""

    t: Real
    multiply: AnyField
    component: str | None = None


class Time(Table):
    """A run goes from `start` to `end` in equal steps, backwards if `end` is the earlier."""

    start: Real = 0.0
    end: Real
    steps: Whole = pydantic.Field(ge=1, le=limits.STEPS)

    @property
    def step(self) -> float:
        """The time step, which is negative in a backward run."""
        return (self.end - self.start) / self.steps

    @property
    def duration(self) -> float:
        return abs(self.end - self.start)

    def at(self, step: float) -> float:
        """Returns the time after so many steps."""
        elapsed = (self.end - self.start) * (step / self.steps)
        return self.end if step == self.steps else self.start + elapsed

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.end == self.start:
            raise BadValueError(f"end must differ from start, and both are {self.start:g}.")
        if not 1e-13 * abs(self.start) < abs(self.step) < math.inf:
            raise BadValueError(
                f"a step of {self.step:g} at t = {self.start:g} is beyond double precision. "
                "Move the origin of time, or take fewer steps."
            )
        return self


class Method(Table):
    """The propagator and its orders: the paper's M is `pade_order`, and r is `stencil_radius`."""

    propagator: Annotated[str, PlainValidator(_propagator)] = registry.DEFAULT
    pade_order: Whole = pydantic.Field(default=4, ge=1, le=limits.PADE_ORDER)
    stencil_radius: Whole = pydantic.Field(default=8, ge=1, le=limits.STENCIL_RADIUS)
    element_order: Whole = pydantic.Field(default=8, ge=1, le=limits.ELEMENT_ORDER)
    split_order: Annotated[Literal[2, 4, 6, 8], BeforeValidator(_whole)] = 6
    derivatives: Annotated[Literal["stencil", "spectral"], BeforeValidator(_word)] = "stencil"
    tolerance: Real = pydantic.Field(default=1e-12, ge=1e-15, le=1e-3)
    time_error: Real | None = pydantic.Field(default=None, ge=1e-13, le=0.1)
    potential_sampling: Annotated[Literal["point", "filtered"], BeforeValidator(_word)] = "point"


class Output(Table):
    """What is recorded, and how often."""

    snapshots: Whole = pydantic.Field(default=11, ge=1, le=limits.SNAPSHOTS)
    observe_every: Whole = pydantic.Field(default=1, ge=1, le=limits.STEPS)
    stride: Annotated[int | tuple[int, ...], PlainValidator(_strides)] = 1
    compress: bool = False
    checkpoint_every: Annotated[float, BeforeValidator(_seconds)] = 900.0


class Tables(Table):
    """The tables that pydantic validates. `Scope` validates [define]."""

    grid: Mapping[str, Axis]
    equation: Equation = pydantic.Field(default_factory=Equation)
    time: Time | None = None
    method: Method = Method.model_construct()
    output: Output = Output.model_construct()
    observables: Mapping[str, AnyField] = {}
    overlaps: Mapping[str, AnyField] = {}
    integrals: Mapping[str, Annotated[Field, PlainValidator(_integrand)]] = {}
    events: Mapping[str, Event] = {}
    detectors: Mapping[str, Mapping[str, Real]] = {}
    components: Mapping[str, Component] = {}
    couplings: Mapping[str, Mapping[str, Annotated[Field, PlainValidator(_field_of_state)]]] = {}

    @property
    def equations(self) -> list[Equation | Component]:
        """[equation] and each component's table."""
        return [self.equation, *self.components.values()]

    @property
    def has_mass_field(self) -> bool:
        return any(isinstance(part.mass, Field) for part in self.equations)


def fields_in(value: object, key: str = "") -> dict[str, Field]:
    """Returns every field inside a table, a mapping or a tuple, by its dotted key."""
    if isinstance(value, Field):
        return {key: value}
    pairs: Iterable[tuple[object, object]] = ()
    if isinstance(value, tuple):
        pairs = enumerate(value)
    elif isinstance(value, Mapping):
        pairs = value.items()
    elif isinstance(value, Table) and not isinstance(value, Convolution):
        pairs = (vars(value) | (value.model_extra or {})).items()
    found: dict[str, Field] = {}
    for name, item in pairs:
        if item and not isinstance(item, float | int | str):
            found |= fields_in(item, f"{key}.{name}" if key else str(name))
    return found
