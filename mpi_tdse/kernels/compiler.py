"""Compiling the kernels once, and keeping them in a cache that many ranks and jobs can share."""

import functools
import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from mpi_tdse.errors import InputError

# Without Numba's runtime a kernel cannot allocate, and passes arrays without counting references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}

_njit: Any = numba.njit
_config: Any = numba.config
_pending: list[tuple[Any, str]] = []

Kernel = Callable[..., Any]

if _config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but the kernels run only when compiled. Unset it.")


def helper(function: Kernel) -> Kernel:
    """Decorates a piece of a kernel, which is compiled into its callers."""
    compiled: Kernel = _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return compiled


def kernel(signature: str) -> Callable[[Kernel], Kernel]:
    """Decorates a function that Python calls, and gives it its one signature.

    Its docstring ends with "In NumPy::" and an indented statement of what it computes, which the
    tests execute and compare with it.
    """

    def register(function: Kernel) -> Kernel:
        compiled: Kernel = _njit(**_OPTIONS)(function)
        _pending.append((compiled, signature))
        return compiled

    return register


def is_cached() -> bool:
    """Returns whether the cache seems to hold every kernel that is still to be loaded."""
    directory = _cache_directory() if _pending else None
    names = [compiled.py_func.__name__ for compiled, _ in _pending]
    return all(directory and any(directory.glob(f"*/*.{name}-*.nbc")) for name in names)


def load_kernels(quiet: bool = False) -> None:
    """Loads every kernel from the cache, compiling those that are not there."""
    directory = _cache_directory() if _pending else None
    while _pending:
        compiled, signature = _pending[-1]
        failure = directory and _load_cached(compiled, signature, directory)
        compiled.compile(signature)
        compiled.disable_compile()
        _pending.pop()
        if isinstance(failure, ImportError | AttributeError | TypeError) and not quiet:
            _warn_of_changed_interface()


def _load_cached(compiled: Any, signature: str, directory: Path) -> Exception | None:
    """Loads or compiles through Numba's private cache interface. Returns any error."""
    saved = dict(vars(compiled))
    try:
        from numba.core.caching import FunctionCache

        configured, _config.CACHE_DIR = _config.CACHE_DIR, str(directory)
        try:
            cache: Any = FunctionCache(compiled.py_func)
        finally:
            _config.CACHE_DIR = configured
        # The public method first imports all that Numba can compile: a third of a short run.
        cache.load_overload = cache._load_overload
        compiled._cache, _ = cache, compiled._cache  # the read fails if Numba has renamed it
        compiled.compile(signature)
    except Exception as error:
        # A damaged cache or a full disk, in whatever form Numba meets it, costs only time.
        shutil.rmtree(directory, ignore_errors=True)
        vars(compiled).update(saved)
        return error
    return None


@functools.cache
def _warn_of_changed_interface() -> None:
    warnings.warn(
        f"the cache interface of Numba {numba.__version__} has changed, so mpi_tdse compiles its "
        "kernels in every run. To save those seconds, update mpi_tdse or install an older Numba.",
        stacklevel=1,
    )


def _cache_directory() -> Path | None:
    """Returns the first private, writable place, or None where there is none.

    Numba replaces cache files atomically, but two writers with different processors can leave
    its index pointing at the other's code. A folder for each processor and source rules that out.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    preferred = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "mpi_tdse")
    fallback = Path(os.environ.get("TMPDIR") or "/tmp", f"mpi_tdse-{os.getuid()}")
    for base in (preferred, fallback):
        directory = base / _fingerprint()
        try:
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.lstat().st_uid == os.getuid():
                directory.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=directory).close()
                return directory
        except OSError:
            continue
    return None


def processor_features() -> str:
    """Returns the instruction sets that Numba compiles for."""
    if _config.CPU_FEATURES is not None:
        return str(_config.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _fingerprint() -> str:
    processor = _config.CPU_NAME or binding.get_host_cpu_name()
    build = (sys.version, numba.__version__, processor, processor_features())
    digest = hashlib.sha256(repr(build).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
