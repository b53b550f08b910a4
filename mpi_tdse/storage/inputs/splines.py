"""Interpolation along one axis, by a spline that passes through the given values."""

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case.reading import Reading
from mpi_tdse.errors import BadValueError

ORDER = 5
# A value's influence on a quintic spline falls by 0.43 a point: to round-off within this many.
REACH = 44
_OVERSHOOT = 0.04  # of the values' range; beside a jump, a spline overshoots by about 0.1 of it
_SLACK = 0.01  # of the end intervals: room for coordinates that were printed with few digits


class Spline:
    """A spline through `values[i]` at the rising `points[i]`.

    It is infinite near an infinite value.
    """

    def __init__(self, name: str, points: Reals, values: Values, order: int) -> None:
        from scipy.interpolate import make_interp_spline

        self.name, self.points = name, points
        if np.isnan(values).any():
            at = points[np.argwhere(np.isnan(values))[0, 0]]
            raise BadValueError(f"is NaN at {name} = {at:g}. Put a number there.")
        self._infinite = np.where(np.isinf(values), values, 0) if np.isinf(values).any() else None
        self._values = values if self._infinite is None else _nearest_finite(values)
        order = min(order, 3 if len(points) in (4, 5) else len(points) - 1)
        self._spline = make_interp_spline(points, self._values, order)

    def __call__(self, at: Reals) -> Values:
        values = np.asarray(self._spline(at))
        if self._infinite is None:
            return values
        nearest = self._infinite[np.searchsorted((self.points[1:] + self.points[:-1]) / 2, at)]
        return np.where(nearest != 0, nearest, values)

    def require_smooth(self, scale: float, intervals: slice = slice(None)) -> None:
        """Refuses a spline that rings in these intervals. `scale` is the range of the values.

        At a smooth extremum it leaves the range of an interval's ends too, but by less than the
        slope on either side allows.
        """
        widths = np.diff(self.points).reshape(-1, *[1] * (self._values.ndim - 1))
        middles = self._spline(self.points[:-1] + widths.ravel() / 2)
        for part in (np.real, np.imag)[: 1 + np.iscomplexobj(middles)]:
            values = part(self._values)
            steps = np.abs(np.diff(values, axis=0))
            excess = np.abs(part(middles) - (values[1:] + values[:-1]) / 2) - steps / 2
            slopes = np.pad(steps / widths, [(1, 1)] + [(0, 0)] * (values.ndim - 1), "reflect")
            rings = excess > _OVERSHOOT * scale + widths * np.minimum(slopes[:-2], slopes[2:]) / 2
            if self._infinite is not None:
                rings &= (self._infinite[1:] == 0) & (self._infinite[:-1] == 0)
            if rings[intervals].any():
                worst = np.where(rings, excess, 0)[intervals]
                at = self.points[intervals][np.unravel_index(worst.argmax(), worst.shape)[0]]
                raise BadValueError(
                    f"jumps or is too coarse near {self.name} = {at:g}, where a spline overshoots "
                    f"by {worst.max():.2g}. Add order = 1 for straight lines between its points, "
                    "or order = 3 or 5 to use a spline all the same."
                )


def _nearest_finite(values: Values) -> Values:
    """Replaces each infinite value by the nearest finite one along the first axis."""
    count, is_finite = len(values), np.isfinite(values)
    index = np.arange(count).reshape(-1, *[1] * (values.ndim - 1))
    before = np.maximum.accumulate(np.where(is_finite, index, -2 * count))
    after = np.minimum.accumulate(np.where(is_finite, index, 3 * count)[::-1])[::-1]
    nearest = np.where(index - before <= after - index, before, after).clip(0, count - 1)
    return np.take_along_axis(np.where(is_finite, values, 0), nearest, 0)


def range_of(values: Values) -> float:
    finite = values[np.isfinite(values)]
    return float(max(np.ptp(finite.real), np.ptp(finite.imag))) if finite.size else 0.0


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
