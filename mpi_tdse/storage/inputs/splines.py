"""Interpolation along one axis, by a spline that passes through the given values.

A spline rings beside a jump, a corner or a steep wall. By default such intervals take a monotone
cubic instead (Fritsch and Butland, SIAM J. Sci. Stat. Comput. 5, 300 (1984)). The result then stays
between the values at an interval's ends, except at a smooth extremum, which keeps its order.
"""

from collections.abc import Callable

import numpy as np

from mpi_tdse.arrays import Mask, Reals, Values
from mpi_tdse.case.reading import Reading
from mpi_tdse.errors import BadValueError

ORDER = 5
# A value's influence on a quintic spline falls by 0.43 a point: to round-off within this many.
REACH = 44
_RINGING = 0.02  # of the largest rise in three intervals; a smaller overshoot is simply cut off
_SLACK = 0.01  # of the end intervals: room for coordinates that were printed with few digits


class Spline:
    """A spline through `values[i]` at the rising `points[i]`.

    With the `order` None it is quintic, and keeps the shape of the values. It is infinite near an
    infinite value.
    """

    def __init__(self, name: str, points: Reals, values: Values, order: int | None) -> None:
        from scipy.interpolate import make_interp_spline

        self.points, self._is_complex = points, np.iscomplexobj(values)
        if np.isnan(values).any():
            at = points[np.argwhere(np.isnan(values))[0, 0]]
            raise BadValueError(f"is NaN at {name} = {at:g}. Put a number there.")
        self._infinite = np.where(np.isinf(values), values, 0) if np.isinf(values).any() else None
        values = values if self._infinite is None else _nearest_finite(values)
        values = np.stack([values.real, values.imag], -1) if self._is_complex else values
        degree = min(order or ORDER, 3 if len(points) in (4, 5) else len(points) - 1)
        self._spline = make_interp_spline(points, values, degree)
        self._limiter = None if order or degree == 1 else _Limiter(points, values, self._spline)

    def __call__(self, at: Reals) -> Values:
        values = np.asarray((self._limiter or self._spline)(at))
        if self._is_complex:
            values = np.asarray(values[..., 0] + 1j * values[..., 1])
        if self._infinite is None:
            return values
        nearest = self._infinite[np.searchsorted((self.points[1:] + self.points[:-1]) / 2, at)]
        return np.where(nearest != 0, nearest, values)


class _Limiter:
    """A spline of real values, without its ringing. Arrays are indexed by the interval first."""

    def __init__(self, points: Reals, values: Reals, spline: Callable[[Reals], Reals]) -> None:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        self._points, self._spline = points, spline
        widths = np.diff(points).reshape(-1, *[1] * (values.ndim - 1))
        steps = np.diff(values, axis=0)
        lower, upper = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
        bulges = _bulges(widths, steps)
        room = _room_for_extremum(widths, steps, bulges)
        places = points[:-1] + np.outer([0.25, 0.5, 0.75], widths)
        samples = spline(places)
        bulge = samples[1] - (lower + upper) / 2
        excesses = [
            samples.max(0) - upper - room.clip(0),
            lower + room.clip(None, 0) - samples.min(0),
            bulge - 2 * bulges.max(0).clip(0),
            2 * bulges.min(0).clip(None, 0) - bulge,
        ]
        # Two equal values that stand apart from evenly spaced ones are the corners of a plateau.
        is_apart = (_nearby(widths, 1) > 1.25 * widths) | (widths > -1.25 * _nearby(-widths, 1))
        is_rough = (steps == 0) & (is_apart | (len(points) < 6))
        is_rough |= np.max(excesses, 0) > _RINGING * _nearby(np.abs(steps), 1)
        is_rough |= (room != 0) & _nearby(is_rough, 2)
        room = np.where(is_rough, 0, room)
        self._range = lower + room.clip(None, 0), upper + room.clip(0)
        self._replacements: list[tuple[Mask, Callable[[Reals], Reals]]] = []
        if (is_straight := _nearby(is_rough & (steps == 0), 1)).any():
            self._replacements.append((is_straight, make_interp_spline(points, values, 1)))
        if is_rough.any():
            self._replacements.insert(0, (is_rough, PchipInterpolator(points, values)))

    def __call__(self, at: Reals) -> Reals:
        intervals, values = np.searchsorted(self._points[1:-1], at), self._spline(at)
        for is_replaced, other in self._replacements:
            values = np.where(is_replaced[intervals], other(at), values)
        return np.asarray(values.clip(self._range[0][intervals], self._range[1][intervals]))


def _bulges(widths: Reals, steps: Reals) -> Reals:
    """Returns how far two parabolas rise above each interval's chord, at its middle.

    They pass through its ends and through the point before it, or the one after it.
    """
    curvatures = np.diff(steps / widths, axis=0) / (widths[1:] + widths[:-1])
    curvatures = np.pad(curvatures, [(1, 1)] + [(0, 0)] * (steps.ndim - 1), "reflect")
    return np.asarray(-np.array([curvatures[:-1], curvatures[1:]]) * widths**2 / 4)


def _room_for_extremum(widths: Reals, steps: Reals, bulges: Reals) -> Reals:
    """Returns how far a smooth function may pass the values at each interval's ends, with a sign.

    That is 0 unless the values turn round there, and both parabolas bend the same way.
    """
    padding = [(1, 1)] + [(0, 0)] * (steps.ndim - 1)
    slopes = np.pad(steps / widths, padding, "reflect", reflect_type="odd")
    least, most = np.abs(bulges).min(0), np.abs(bulges).max(0)
    turns = (slopes[:-2] * slopes[2:] < 0) & (bulges[0] * bulges[1] > 0)
    turns[[0, -1]] &= (2 * least > most)[[0, -1]]  # where the slope beyond is only a guess
    return np.asarray(2 * turns * np.sign(bulges[0]) * least)


def _nearby(values: Values, distance: int) -> Values:
    """Returns the largest value within that distance, along the first axis."""
    from scipy.ndimage import maximum_filter1d

    return np.asarray(maximum_filter1d(values, 2 * distance + 1, 0, mode="nearest"))


def _nearest_finite(values: Values) -> Values:
    """Replaces each infinite value by the nearest finite one along the first axis."""
    count, is_finite = len(values), np.isfinite(values)
    index = np.arange(count).reshape(-1, *[1] * (values.ndim - 1))
    before = np.maximum.accumulate(np.where(is_finite, index, -2 * count))
    after = np.minimum.accumulate(np.where(is_finite, index, 3 * count)[::-1])[::-1]
    nearest = np.where(index - before <= after - index, before, after).clip(0, count - 1)
    return np.take_along_axis(np.where(is_finite, values, 0), nearest, 0)


def beyond(name: str, points: Reals, at: Reals, reading: Reading) -> Values:
    """Returns which of `at` lie outside the points' range.

    Any such is refused unless the case allows it.
    """
    low = points[0] - _SLACK * (points[1] - points[0])
    high = points[-1] + _SLACK * (points[-1] - points[-2])
    is_beyond = (at < low) | (at > high)
    if reading.outside is None and is_beyond.any():
        needed = np.max(at[at > high]) if (at > high).any() else np.min(at[at < low])
        raise BadValueError(
            f"covers {name} from {points[0]:g} to {points[-1]:g}, but is needed at {needed:g}. "
            'Say what to use there: outside = 0, or outside = "nearest" for the value at the edge.'
        )
    return np.asarray(is_beyond)
