"""One BLAS thread a rank, unless the user says otherwise: the ranks already fill the cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def _already_chosen() -> bool:
    return any(os.environ.get(name) for name in _VARIABLES)


def limit_threads() -> None:
    """For a program's first lines: BLAS reads its thread count when NumPy is imported."""
    if not _already_chosen():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


@contextmanager
def single_threaded(ranks: int) -> Iterator[None]:
    """Limits a BLAS that is loaded already, as in a script on several ranks, inside the block."""
    if ranks == 1 or _already_chosen():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1, user_api="blas"):
        yield
