"""Colours and scales that all pictures share."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.mathtext import MathTextParser

from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError, on_command_line, quoted

SETTINGS: dict[Any, Any] = {
    "font.size": 12,
    "axes.titlesize": 12,
    "figure.titlesize": 14,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 1.8,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}
PIXELS = 720  # along each axis of a picture that fills the figure
DENSITY_COLOURS = "inferno"
WAVE = "#b5305f"
POTENTIAL = "#6f8598"
OUTLINE = "#d5e6f2"
LOG_FLOOR = 1e-6  # of the peak


@contextmanager
def applied() -> Iterator[None]:
    """Draws in this style. Characters that the font lacks give one note, not a warning each."""
    lacking: set[int] = set()
    show, formulas = warnings.showwarning, logging.getLogger("matplotlib.mathtext")

    def is_other(message: str) -> bool:
        if match := re.match(r"Glyph (\d+) .*missing|Font .* glyph for .*\[U\+(\w+)\]", message):
            lacking.add(int(match[1]) if match[1] else int(match[2], 16))
        return not (match or re.match(r"Matplotlib currently does not support \w+ nat", message))

    def show_other(message: Warning | str, *arguments: Any, **keys: Any) -> None:
        if is_other(str(message)):
            show(message, *arguments, **keys)

    def log_other(record: logging.LogRecord) -> bool:
        return is_other(record.getMessage())

    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("always", "Glyph|Matplotlib currently does not support")
        warnings.showwarning = show_other
        formulas.addFilter(log_other)
        stack.callback(formulas.removeFilter, log_other)
        yield
    if lacking:
        note = (
            f"the font lacks {quoted(''.join(map(chr, sorted(lacking))))}, so the picture shows "
            "boxes there. Give another title, or set font.family in a matplotlibrc file."
        )
        if on_command_line.get():
            print(f"note: {note}", file=sys.stderr)
        else:
            warnings.warn(note, stacklevel=1)


def require_typeset(title: str | None) -> None:
    try:
        for line in title.splitlines() if title and is_math_text(title) else ():
            MathTextParser("path").parse(line)
    except ValueError as error:
        raise InputError(f"--title has a formula that cannot be typeset:{error}") from None


def axes_in(ax: object) -> list[Axes]:
    """Returns the user's argument `ax` as a list."""
    axes = np.ravel(np.asarray(ax, dtype=object)).tolist()
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"`ax` must be matplotlib axes or a list of them, not {ax!r}.")
    return list(axes)


def save(figure: Figure, path: Path) -> None:
    dpi = 300 if path.suffix.lower() in (".pdf", ".svg") else 150  # of the embedded images
    figure.savefig(path, dpi=dpi, bbox_inches="tight", pad_inches=0.15)


def family_colours(count: int) -> list[Any]:
    """Returns the colours of curves that differ in the value of a parameter."""
    return (
        [WAVE] if count == 1 else list(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count)))
    )


def top_of_scale(values: Values, request: Request) -> float:
    return request.peak or float(values.max()) or 1.0


def density_scale(request: Request) -> Normalize:
    """Brightness follows |ψ|, so that a weak scattered wave shows beside a strong one."""
    return LogNorm(LOG_FLOOR, 1) if request.log else PowerNorm(0.5, 0, 1)


def colour_map(request: Request, default: Colormap | str = DENSITY_COLOURS) -> Colormap:
    try:
        return matplotlib.colormaps.get_cmap(default if request.cmap is None else request.cmap)
    except (ValueError, TypeError):
        raise InputError(
            f"--cmap must be a colour map of matplotlib, such as viridis, not {request.cmap!r}."
        ) from None


def smooth_steps(height: Values, cells: Sequence[float]) -> Values:
    """Rounds off the staircase that a grid makes of a wall, whose height runs from 0 to 1.

    `cells` is the grid's spacing in pixels. The change is limited to 0.4, so that the contour at
    1/2 keeps every grid point on its own side, and a wall or a slit one point wide stays visible.
    """
    from scipy.ndimage import gaussian_filter, uniform_filter

    if height.dtype == bool:  # a ramp one cell wide, as linear interpolation makes of a step
        height = uniform_filter(height.astype(float), [max(round(cell), 1) for cell in cells])
    smooth = gaussian_filter(height, [0.9 * cell for cell in cells], mode="nearest", truncate=3)
    return np.asarray(np.clip(smooth, height - 0.4, height + 0.4))


def density_colours(request: Request) -> dict[str, Any]:
    return {"cmap": colour_map(request), "norm": density_scale(request)}


def top_of_colours(density: Values, request: Request) -> float:
    """Returns the top of the colour scale.

    That is the peak, unless the peak is a spike so narrow that most of the probability would look
    black.
    """
    if not request.peak and not request.log:
        bulk = float(np.quantile(density, 0.99))
        if 0 < 4 * bulk < density.max():
            # For a Gaussian this share is bulk/peak, so a Gaussian is never clipped.
            share = density[density <= bulk].sum() / density.sum()
            if share > max(0.1, np.sqrt(bulk / density.max())):
                return 1.5 * bulk
    return top_of_scale(density, request)


def scale_colours(bar: Colorbar, label: str, density: Values, request: Request) -> Values:
    """Sets the limits for `density`, and returns it as it is to be drawn."""
    top = top_of_colours(density, request)
    floor = top * LOG_FLOOR if request.log else 0.0
    bar.mappable.set_clim(floor, top)
    bar.set_label(label + (f", up to {density.max():.3g}" if density.max() > top else ""))
    return np.maximum(density, floor)


def blank_image(axes: Axes, across: Values, up: Values, **options: Any) -> AxesImage:
    """Returns an image with a pixel centred on each of the evenly spaced positions."""
    (left, right), (bottom, top) = edges(across), edges(up)
    blank, extent = np.ones((len(up), len(across))), (left, right, bottom, top)
    image = axes.imshow(blank, origin="lower", extent=extent, aspect="auto", **options)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    return image


def edges(positions: Values) -> tuple[float, float]:
    half = (positions[1] - positions[0]) / 2 if len(positions) > 1 else 0.5
    return float(positions[0] - half), float(positions[-1] + half)


def box_shape(across: Values, up: Values) -> float:
    """Returns a panel's height over its width, which is true to scale unless that is extreme."""
    (left, right), (bottom, top) = edges(across), edges(up)
    return float(np.clip((top - bottom) / (right - left), 1 / 4, 2))


def colour_bar(figure: Figure, axes: Axes, mappable: Any, label: str) -> Colorbar:
    """Adds a colour bar as tall as `axes`, whatever their shape."""
    width = 0.04 * min(axes.get_box_aspect() or 0.7, 1.5)
    place = axes.inset_axes((1 + 0.8 * width, 0, width, 1))
    return figure.colorbar(mappable, cax=place, label=label)


def scale_curve(axes: Axes, values: Values, request: Request) -> None:
    top = top_of_scale(values, request)
    if request.log:
        axes.set(yscale="log", ylim=(max(top * LOG_FLOOR**2, min(values.min(), top) / 3), 3 * top))
    else:
        axes.set_ylim(0, top if request.peak else 1.08 * top)


def phase_colours() -> Colormap:
    """Returns a circle of hues of one lightness in Oklab (Ottosson, 2020), for the phase."""
    hue = np.linspace(-np.pi, np.pi, 256) + 0.5
    lab = np.stack([np.full_like(hue, 0.75), 0.127 * np.cos(hue), 0.127 * np.sin(hue)])
    to_cones = [[1, 0.39634, 0.21580], [1, -0.10556, -0.06385], [1, -0.08948, -1.29149]]
    to_rgb = [
        [4.07674, -3.30771, 0.23097],
        [-1.26844, 2.60976, -0.34132],
        [-0.00420, -0.70342, 1.70761],
    ]
    linear = np.clip(np.array(to_rgb) @ (np.array(to_cones) @ lab) ** 3, 0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return ListedColormap(np.clip(encoded.T, 0, 1), "phase")
