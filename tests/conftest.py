"""Settings that the whole test suite shares."""

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# Test processes and ranks already fill the cores. This must come before NumPy is imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# The same examples on every run and on every rank, and no verdict that depends on the load.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="count a skipped test as failed, so that a missing MPI feature cannot pass unseen",
    )


def pytest_ignore_collect(collection_path, config):
    """Every rank would import every test module, only to find most of them unmarked."""
    is_test = collection_path.match("test_*.py") and config.option.markexpr.startswith("mpi and")
    return (is_test and "mark.mpi" not in collection_path.read_text("utf-8")) or None


def pytest_collection_finish():
    gc.freeze()  # or each collection of garbage would walk through all the libraries again


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("no_skips") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"--no-skips was given, but: {report.longrepr[-1]}"
    return report
