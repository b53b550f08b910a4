"""The kernel cache, tried on one small kernel in processes of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from launch import run_cli

SCRIPT = """
from mpi_tdse.kernels import compiler

@compiler.kernel("f8(f8)")
def double(x):
    return 2 * x

expected = compiler.is_cached()
compiler.load_kernels()
assert expected or not double.stats.cache_hits
print(double(21), "loaded" if double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def start(cache, temporary=tmp_path):
        folders = {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(temporary)}
        command = [sys.executable, tmp_path / "script.py"]
        return subprocess.check_output(command, env=os.environ | folders, text=True).strip()

    return start


def test_a_kernel_is_compiled_once_and_again_if_the_cache_is_damaged(start, tmp_path):
    assert start(tmp_path) == "42.0 compiled"
    assert start(tmp_path) == "42.0 loaded"
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:200])
    assert start(tmp_path) == "42.0 compiled"
    assert not code.exists()


def test_a_cache_that_cannot_be_written_is_no_obstacle(start, tmp_path):
    impossible = tmp_path / "script.py" / "below-a-file"
    assert start(impossible) == "42.0 compiled"
    assert start(impossible) == "42.0 loaded"
    assert start(impossible, impossible) == "42.0 compiled"


@pytest.mark.parametrize(
    "change",
    [
        "caching.FunctionCache.__init__ = lambda self: None",
        "del caching.Cache._load_overload",
    ],
)
def test_a_changed_cache_interface_costs_the_cache_and_one_warning(tmp_path, change):
    second = 'compiler.kernel("f8(f8)")(double.py_func)\ncompiler.load_kernels()\n'
    script = tmp_path / "script.py"
    script.write_text(f"from numba.core import caching\n{change}\n{SCRIPT}{second}")
    finished = subprocess.run(
        [sys.executable, "-W", "always", script],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert finished.stdout == "42.0 compiled\n", finished.stderr
    assert finished.stderr.count("compiles its kernels in every run") == 1


@pytest.mark.long
def test_the_kernels_are_right_on_a_processor_with_narrow_vectors():
    tests = Path(__file__).parents[1]
    files = [
        "propagators/test_linear.py",
        "diagnostics/test_observables.py",
        "kernels/test_fourier.py",
    ]
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--with-mpi", *(tests / name for name in files)],
        env={name: os.environ[name] for name in ("PATH", "HOME", "OPENBLAS_NUM_THREADS")}
        | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stdout


@pytest.mark.parametrize("ranks", [None, 2])
def test_kernels_that_may_not_be_compiled_are_refused_once(ranks, tmp_path):
    done = run_cli("sech-well", ranks=ranks, cwd=tmp_path, env={"NUMBA_DISABLE_JIT": 1})
    assert done.returncode == 2 and done.stderr.count("NUMBA_DISABLE_JIT is set") == 1
    assert not list(tmp_path.iterdir())
