"""The paper's own numbers for example 1, as printed. They are only ever set beside ours."""

from typing import NamedTuple


class Row(NamedTuple):
    radius: int
    intervals: int
    order: int
    steps: int
    seconds: float
    error: float  # e₂, in units of 1e-7


AGAINST_RADIUS = [
    Row(radius, intervals, 5, 100, seconds, error)
    for radius, intervals, seconds, error in [
        (3, 290, 897, 8.27),
        (4, 200, 396, 8.94),
        (5, 165, 317, 9.97),
        (6, 150, 302, 9.27),
        (7, 140, 306, 9.63),
        (8, 135, 317, 8.39),
        (9, 130, 331, 9.96),
        (10, 130, 364, 7.59),
        (11, 125, 353, 8.27),
        (12, 123, 392, 6.37),
        (13, 123, 424, 4.98),
        (14, 123, 457, 3.94),
        (15, 122, 466, 9.75),
        (16, 122, 535, 7.78),
        (17, 122, 577, 7.14),
        (18, 120, 581, 9.33),
        (19, 120, 629, 8.62),
        (20, 120, 693, 7.98),
    ]
]

AGAINST_ORDER = [
    Row(6, 150, order, steps, seconds, error)
    for order, steps, seconds, error in [
        (1, 2500, 398, 10.00),
        (2, 130, 86.0, 9.36),
        (3, 30, 76.8, 9.74),
        (4, 25, 78.4, 9.35),
        (5, 20, 92.6, 9.27),
        (6, 18, 108, 9.28),
        (7, 15, 128, 9.28),
        (8, 14, 142, 9.28),
        (9, 12, 153, 9.27),
        (10, 11, 181, 9.27),
        (12, 10, 215, 9.27),
        (15, 8, 266, 9.27),
        (17, 7, 303, 9.27),
        (20, 6, 353, 9.27),
    ]
]
