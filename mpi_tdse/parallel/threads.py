"""One BLAS thread a rank, unless the user says otherwise: the ranks already fill the cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

# Each library reads its own variable, and without that OMP_NUM_THREADS.
_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


def _unlimited() -> list[str]:
    """Returns the libraries for which the user has chosen no thread count."""
    if os.environ.get("OMP_NUM_THREADS"):
        return []
    return [library for library, name in _VARIABLES.items() if not os.environ.get(name)]


def limit_threads() -> None:
    """Limits BLAS to one thread. It must be called before NumPy is imported."""
    os.environ.update({_VARIABLES[library]: "1" for library in _unlimited()})
    if not os.environ.get("OMP_NUM_THREADS"):  # an OpenBLAS built on OpenMP reads only this
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"]


@contextmanager
def single_threaded(ranks: int) -> Iterator[None]:
    """Limits a BLAS that is loaded already, as in a script on several ranks, inside the block."""
    if ranks == 1 or not _unlimited():
        yield
        return
    from threadpoolctl import ThreadpoolController

    chosen = _VARIABLES.keys() - _unlimited()
    blas = ThreadpoolController().select(user_api="blas")
    others = [pool["internal_api"] for pool in blas.info() if pool["internal_api"] not in chosen]
    with blas.select(internal_api=others).limit(limits=1):
        yield
