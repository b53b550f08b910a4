"""The least count of cells or steps that reaches an error, from few runs."""

from collections.abc import Callable, Sequence
from math import ceil, log


def least(
    error_at: Callable[[int], float],
    allowed: float,
    start: int,
    order: float,
    choices: Sequence[int],
    resolution: float = 0.03,
) -> int | None:
    """The least n in `choices` with error_at(n) ≤ `allowed`, to within `resolution`, or None.

    It assumes error ∝ n^−order, and refits the order to the last two runs.
    """
    seen: dict[int, float] = {}
    low, high, guess = 0, None, float(start)
    while True:
        between = [n for n in choices if low < n and (high is None or n < high)]
        if not between or (high is not None and high <= low * (1 + resolution)):
            return high
        count = next((n for n in between if n >= guess), between[-1])
        error = max(error_at(count), 1e-16)
        if seen and max(error, [*seen.values()][-1]) < 0.3:
            before, error_before = [*seen.items()][-1]
            order = max(1.5, log(error_before / error) / log(count / before))
        seen[count] = error
        guess = count * min(3, max(0.4, (error / allowed) ** (1 / order)))
        if error > allowed:
            low, guess = count, max(guess * (1 + resolution / 3), count * (1 + resolution))
        elif guess * (1 + resolution) >= count:
            return count
        else:
            high = count
        if high is not None and low and not low < guess < high:
            guess = ceil((low * high) ** 0.5)
