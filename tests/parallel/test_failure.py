import pytest

from launch import run_python

GUARDED = """
import sys
from mpi_tdse.parallel.failure import guarded
from mpi_tdse.parallel.communicator import Communicator

def work():
    comm = Communicator()
    if str(comm.rank) in sys.argv[1]:
        raise MemoryError("no room")
    if sys.argv[2] == "waiting":
        comm.sum(1.0)
    return 0

def report(error):
    print("reported", type(error).__name__, error, file=sys.stderr)
    return 7

sys.exit(guarded(work, report))
"""

SCRIPT = """
from mpi_tdse.parallel.communicator import Communicator

comm = Communicator()
if comm.rank > 0:
    raise ValueError("a slip")
comm.sum(1.0)
"""


@pytest.mark.parametrize(
    ("failing", "others"), [("1,2", "waiting"), ("0,1,2", "waiting"), ("2", "done")]
)
def test_an_error_on_any_ranks_ends_all_with_one_report(failing, others, tmp_path):
    result = run_python("-c", GUARDED, failing, others, ranks=3, cwd=tmp_path, timeout=60)
    assert result.returncode == 7
    assert result.stderr.count("reported MemoryError no room") == 1
    assert "Traceback" not in result.stderr


def test_a_scripts_uncaught_exception_does_not_hang_the_others(tmp_path):
    result = run_python("-c", SCRIPT, ranks=3, cwd=tmp_path, timeout=60)
    assert result.returncode == 1
    assert result.stderr.count("ValueError: a slip") == 1
