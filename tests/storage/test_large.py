import pytest

from launch import run_python

# Each of two ranks has one row of 2.1 GiB.
SCRIPT = """
from pathlib import Path
import numpy as np
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.storage.checkpoints import Progress, read_checkpoint, write_checkpoint

decomposition = Decomposition(Communicator(), (2, 11900, 11900))
psi = np.empty(decomposition.local_shape, complex)
psi.real, psi.imag = np.arange(11900) + decomposition.comm.rank, np.arange(11900)[:, None]
assert psi.nbytes > 2**31
result = Path("r.h5").absolute()
result.touch()
write_checkpoint(result, decomposition, psi, Progress(), "run")
assert np.array_equal(read_checkpoint(Path("r.h5.checkpoint"), "run").load(decomposition), psi)
whole = decomposition.gather(psi)
assert whole is None or whole[1, -1, -1] == 11900 + 11899j
"""


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("route", ["", "serial"], ids=["default", "serial"])
def test_slabs_of_over_2_gib_are_written_read_and_gathered(route, tmp_path):
    try:
        env = {"MPI_TDSE_IO": route}
        result = run_python("-c", SCRIPT, ranks=2, cwd=tmp_path, env=env, timeout=800)
    finally:
        for path in tmp_path.iterdir():
            path.unlink()
    assert result.returncode == 0, result.stderr
