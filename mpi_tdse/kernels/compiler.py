"""Compiling the kernels once, and keeping them in a cache that many ranks and jobs can share."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, NullCache

# Without Numba's runtime a kernel cannot allocate, and passes arrays without counting references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}

_njit: Any = numba.njit
_config: Any = numba.config
_pending: list[tuple[Any, str]] = []

Kernel = Callable[..., Any]


def helper(function: Kernel) -> Kernel:
    """A piece of a kernel, compiled into its callers."""
    compiled: Kernel = _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return compiled


def kernel(signature: str) -> Callable[[Kernel], Kernel]:
    """A function that Python calls, with its one signature."""

    def register(function: Kernel) -> Kernel:
        compiled: Kernel = _njit(**_OPTIONS)(function)
        _pending.append((compiled, signature))
        return compiled

    return register


def load_kernels() -> None:
    """Load every kernel from the cache, compiling those that are not there."""
    if not _pending:
        return
    directory = _cache_directory()
    while _pending:
        _load(*_pending[-1], directory)
        _pending.pop()


class _Cache(FunctionCache):
    """Loads without first importing all that Numba can compile: a third of a short run's time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def _load(compiled: Any, signature: str, directory: Path | None) -> None:
    if directory is not None:
        configured = _config.CACHE_DIR
        _config.CACHE_DIR = str(directory)
        try:
            compiled._cache = _Cache(compiled.py_func)  # type: ignore[no-untyped-call]
            compiled.compile(signature)
        except Exception:
            # A damaged cache or a full disk, in whatever form Numba meets it, costs only time.
            shutil.rmtree(directory, ignore_errors=True)
            compiled._cache = NullCache()
        finally:
            _config.CACHE_DIR = configured
    compiled.compile(signature)
    compiled.disable_compile()


def _cache_directory() -> Path | None:
    """The first private, writable place, or None where there is none.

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
    """The instruction sets that Numba compiles for."""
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
