"""The problems, in plain NumPy, so that they owe nothing to any contender. ħ = 1 throughout."""

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, exp
from typing import Any

import numpy as np
from numpy.typing import NDArray

from precision import disc

Array = NDArray[Any]
Field = Callable[..., Array]  # of the coordinates
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Workload:
    name: str
    half_widths: tuple[float, ...]
    end: float
    potential: Field
    initial: Field  # with components, they are along its first axis
    targets: tuple[float, ...]  # the last is the table's, the others fill the diagram
    modest_cells: int  # where the searches start
    exact: Field | None = None  # at the end
    reference: tuple[tuple[int, int], ...] = ()  # else (cells, steps), see references.py
    wraps: bool = False  # ψ reaches the edge, so stencils must be periodic as the FFT is
    mass: float = 1.0
    interaction: float = 0.0
    interactions: tuple[tuple[float, float], ...] = ()  # gᵢⱼ of two components
    rotation: float = 0.0  # Ω in −ΩLz
    wall: Callable[[float], Field] | None = None  # stands in for an inf, given the spacing
    drive: tuple[float, float] | None = None  # (f, ω) adds −f·x·sin ωt to the potential
    potential_text: str | None = None  # the driven potential, as a case file would have it
    pulse: tuple[float, ...] = ()  # (f, ω, t₀, τ) couples two surfaces, see `coupling`

    @property
    def is_autonomous_linear(self) -> bool:
        return not (self.interaction or self.interactions or self.drive or self.pulse)

    def force(self, t: float) -> float:
        return 0.0 if self.drive is None else self.drive[0] * float(np.sin(self.drive[1] * t))

    def coupling(self, t: float) -> float:
        f, frequency, peak, width = self.pulse
        return f * exp(-(((t - peak) / width) ** 2)) * cos(frequency * t)

    def cells(self, along_x: int) -> Shape:
        """The cells along each axis, as nearly square as can be."""
        return tuple(round(along_x * half / self.half_widths[0]) for half in self.half_widths)

    def mesh(self, cells: Shape, *, periodic: bool) -> tuple[Array, ...]:
        """Coordinates that broadcast. A periodic grid leaves out the last point."""
        return np.ix_(
            *(
                np.linspace(-half, half, count + (not periodic), endpoint=not periodic)
                for half, count in zip(self.half_widths, cells, strict=True)
            )
        )

    def potential_for(self, cells: Shape) -> Field:
        """The constant potential that every contender is given on such a grid."""
        return self.wall(2 * self.half_widths[0] / cells[0]) if self.wall else self.potential

    def sampled(self, cells: Shape, *, periodic: bool = True) -> tuple[Array, Array]:
        """The constant potential and the initial state."""
        mesh = self.mesh(cells, periodic=periodic)
        return self.potential_for(cells)(*mesh), self.initial(*mesh)


_COS, _SIN = np.cos(np.pi / 6), np.sin(np.pi / 6)


def _rotated(x: Array, y: Array) -> tuple[Array, Array]:
    return _COS * x + _SIN * y, _COS * y - _SIN * x


def _rotated_trap(x: Array, y: Array) -> Array:
    u, v = _rotated(x, y)
    return (2.25 * u**2 + v**2) / 2


def _pulsating(x: Array, y: Array) -> Array:
    """Hermite–Gauss states of other widths than the trap's, one displaced and one kicked."""
    u, v = _rotated(x, y)
    a, b = 1.6 * (u + 3), 1.3 * v
    scale = np.sqrt(1.6 * 1.3 / (16 * np.pi))
    return np.asarray(scale * (4 * a**2 - 2) * 2 * b * np.exp(3j * v - (a**2 + b**2) / 2))


def _pulsating_at_end(x: Array, y: Array) -> Array:
    """After 2π, v has made one period (a factor −1) and u one and a half (a mirror image, i)."""
    u, v = _rotated(x, y)
    return -1j * _pulsating(-_COS * u - _SIN * v, _COS * v - _SIN * u)


def _packet(x: Array, y: Array, width: float, at: complex, momentum: complex) -> Array:
    """A Gaussian of unit norm. Points of the plane are given as complex numbers."""

    def factor(s: Array, k: float) -> Array:
        return np.asarray(np.exp(1j * k * s - s**2 / (2 * width**2)) / (np.pi * width**2) ** 0.25)

    return np.asarray(factor(x - at.real, momentum.real) * factor(y - at.imag, momentum.imag))


def _slit(x: Array, y: Array) -> Array:
    def plateau(s: Array) -> Array:
        return np.asarray((np.tanh(50 * (s + 0.05)) - np.tanh(50 * (s - 0.05))) / 2)

    return np.asarray(1000 * plateau(x) * (plateau(np.zeros(1)) - plateau(y)))


def _stadium(x: Array, y: Array) -> Array:
    """The packet's energy is 135, which the wall reaches at a distance of 1.03 from the spine."""
    distance = np.hypot(np.maximum(np.abs(x) - 1, 0), y)
    return np.asarray(135_000 / (1 + np.exp((1.2 - distance) / 0.025)))


def _two_clouds(x: Array, y: Array) -> Array:
    """They start off the axis, so that they meet at a slant."""
    pair = _packet(x, y, 1, 2.5 + 0.5j, 0) + _packet(x, y, 1, -2.5 - 0.5j, 0)
    return np.asarray(pair / np.sqrt(2 + 2 * np.exp(-6.5)))


def _cloud_3d(x: Array, y: Array, z: Array) -> Array:
    return np.asarray(_packet(x, y, 1, 1, 1j) * (np.exp(-(z**2) / 2) / np.pi**0.25))


def _vortex(x: Array, y: Array) -> Array:
    """Its core is off the centre, so that it precesses."""
    return np.asarray((x - 0.5 + 1j * y) * _packet(x, y, 1.25, 0, 0) / np.sqrt(1.25**2 + 0.25))


def _two_species(x: Array, y: Array) -> Array:
    return np.stack([_packet(x, y, 1, at, 0) for at in (2 + 0.5j, -2 - 0.5j)]) / np.sqrt(2)


def _in_disc(x: Array, y: Array) -> Array:
    return _packet(x, y, 0.17, 0.2, 3 + 8j)


def _surfaces(x: Array) -> Array:
    """A Morse well and a repulsive surface, in Å and rad/fs. The bond is at x = −5."""
    return np.stack(
        [4.558 * (1 - np.exp(-1.8 * (x + 5))) ** 2, 4.558 + 1.671 * np.exp(-3 * (x + 5))]
    )


def _on_lower_surface(x: Array) -> Array:
    return np.stack([2.746 * np.exp(-((x + 4.995) ** 2) / 0.0112), 0 * x]).astype(complex)


_DRIVE = (1.0, 1.2)  # between the trap's two frequencies


def _driven_mode(s: Array, frequency: float, force: float, t: float) -> Array:
    """A ground state carried along the classical path, with the action as its phase."""
    drive = _DRIVE[1]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    times = np.append((nodes + 1) * t / 2, t)
    amplitude = force / (frequency**2 - drive**2)
    q = amplitude * (np.sin(drive * times) - drive / frequency * np.sin(frequency * times))
    p = amplitude * drive * (np.cos(drive * times) - np.cos(frequency * times))
    lagrangian = (p**2 - (frequency * q) ** 2) / 2 + force * q * np.sin(drive * times)
    phase = weights @ lagrangian[:-1] * t / 2 - frequency * t / 2 + p[-1] * (s - q[-1])
    envelope = (frequency / np.pi) ** 0.25 * np.exp(-frequency * (s - q[-1]) ** 2 / 2)
    return np.asarray(envelope * np.exp(1j * phase))


def _driven_at_end(x: Array, y: Array) -> Array:
    u, v = _rotated(x, y)
    along_u, along_v = _rotated(np.array(_DRIVE[0]), np.array(0.0))
    first = _driven_mode(u, 1.5, float(along_u), 2 * np.pi)
    return np.asarray(first * _driven_mode(v, 1.0, float(along_v), 2 * np.pi))


_ALL = (
    Workload(
        "sech-well",
        half_widths=(20, 20),
        end=1.5,
        mass=0.5,
        potential=lambda x, y: 2 * np.tanh(x) ** 2 - 3 + 2 * np.tanh(y) ** 2,
        initial=lambda x, y: _packet(x, y, 1.5, -3 - 1j, 2 + 0.5j),
        reference=((256, 60), (224, 0)),
        wraps=True,
        targets=(1e-2, 1e-4, 1e-6),
        modest_cells=160,
    ),
    Workload(
        "rotated-oscillator",
        half_widths=(12, 12),
        end=2 * np.pi,
        potential=_rotated_trap,
        initial=_pulsating,
        exact=_pulsating_at_end,
        targets=(1e-2, 1e-4, 1e-6),
        modest_cells=84,
    ),
    Workload(
        "single-slit",
        half_widths=(2, 2),
        end=0.0079,
        mass=0.5,
        potential=_slit,
        initial=lambda x, y: _packet(x, y, 1 / (12.5 * np.sqrt(2)), -0.25, 32),
        reference=((448, 200), (420, 0)),
        wraps=True,
        targets=(1e-2, 1e-4, 1e-6),
        modest_cells=280,
    ),
    Workload(
        "stadium",
        half_widths=(2.5, 1.5),
        end=0.3,
        potential=_stadium,
        initial=lambda x, y: _packet(x, y, 0.15, 0, 12 + 9j),
        reference=((224, 2500), (210, 0)),
        targets=(1e-2, 1e-3, 1e-4),
        modest_cells=120,
    ),
    Workload(
        "hard-disc",
        half_widths=(1.1, 1.1),
        end=0.12,
        potential=lambda x, y: np.where(np.hypot(x, y) < 1, 0, np.inf),
        wall=disc.wall,
        initial=_in_disc,
        exact=lambda x, y: disc.evolved(_in_disc, 0.12, x, y),
        targets=(1e-1, 3e-2, 1e-2),
        modest_cells=160,
    ),
    Workload(
        "condensate",
        half_widths=(12, 12),
        end=2,
        interaction=10,
        potential=lambda x, y: (x**2 + y**2) / 2,
        initial=_two_clouds,
        reference=((200, 300), (192, 1400)),
        targets=(1e-4, 1e-6, 1e-8),
        modest_cells=144,
    ),
    Workload(
        "driven",
        half_widths=(10, 10),
        end=2 * np.pi,
        potential=_rotated_trap,
        drive=_DRIVE,
        potential_text="(2.25*(x*cos(pi/6) + y*sin(pi/6))**2 + (y*cos(pi/6) - x*sin(pi/6))**2)/2"
        f" - {_DRIVE[0]}*x*sin({_DRIVE[1]}*t)",
        initial=lambda x, y: (
            (1.5**0.25 / np.sqrt(np.pi) + 0j)
            * np.exp(-(1.5 * _rotated(x, y)[0] ** 2 + _rotated(x, y)[1] ** 2) / 2)
        ),
        exact=_driven_at_end,
        targets=(1e-4, 1e-6, 1e-8),
        modest_cells=56,
    ),
    Workload(
        "condensate-3d",
        half_widths=(7, 7, 7),
        end=1,
        interaction=10,
        potential=lambda x, y, z: (x**2 + 1.44 * y**2 + 1.96 * z**2) / 2,
        initial=_cloud_3d,
        reference=((64, 16), (56, 70)),
        targets=(1e-3, 1e-4, 1e-5),
        modest_cells=40,
    ),
    Workload(
        "rotating",
        half_widths=(10, 10),
        end=2,
        interaction=20,
        rotation=0.6,
        potential=lambda x, y: (x**2 + 1.44 * y**2) / 2,
        initial=_vortex,
        reference=((128, 120), (120, 600)),
        targets=(1e-2, 1e-4, 1e-6),
        modest_cells=96,
    ),
    Workload(
        "two-component",
        half_widths=(10, 10),
        end=2,
        interactions=((20, 16), (16, 18)),
        potential=lambda x, y: (x**2 + y**2) / 2,
        initial=_two_species,
        reference=((144, 120), (128, 500)),
        wraps=True,
        targets=(1e-2, 1e-4, 1e-6),
        modest_cells=100,
    ),
    Workload(
        "molecule",
        half_widths=(6,),
        end=160,
        mass=1102,
        potential=_surfaces,
        pulse=(0.158, 6.077, 30, 8.5),
        initial=_on_lower_surface,
        reference=((768, 8000), (720, 5000)),
        targets=(1e-2, 1e-3, 1e-4),
        modest_cells=400,
    ),
    Workload(
        "driven-billiard",
        half_widths=(2.5, 1.5),
        end=0.3,
        potential=_stadium,
        drive=(40.0, 30.0),
        potential_text="135000/(1 + exp((1.2 - hypot(maximum(abs(x) - 1, 0), y))/0.025))"
        " - 40*x*sin(30*t)",
        initial=lambda x, y: _packet(x, y, 0.15, 0, 12 + 9j),
        reference=((224, 2500), (210, 1500)),
        targets=(1e-2, 1e-3, 1e-4),
        modest_cells=120,
    ),
)
WORKLOADS = {workload.name: workload for workload in _ALL}
