"""The path of processors that reorder stores. No test on x86 can show the reordering itself."""

import numpy as np
import pytest
from oracle import rotated_oscillator

import mpi_tdse
from mpi_tdse.parallel import fence, shared_memory
from mpi_tdse.parallel.communicator import Communicator

pytestmark = pytest.mark.mpi


def test_a_barrier_has_a_fence_before_its_store_and_after_its_wait(monkeypatch):
    comm, seen = Communicator(), []
    buffer, starts = shared_memory.shared_zeros(comm, shared_memory.MAILBOX_SIZE)
    counts = buffer.view(np.int64)

    def note():
        seen.append(counts[2 * np.array(starts)])

    monkeypatch.setattr(shared_memory, "memory_fence", lambda: note)
    shared_memory.Mailboxes(comm, buffer, starts).barrier()
    before, after = seen
    assert before[comm.rank] == 0 and after.all()


@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
def test_a_run_with_the_compiled_fence_is_the_same(propagator, monkeypatch):
    case = rotated_oscillator().replace({"method.propagator": propagator})
    expected = mpi_tdse.run(case).observables
    monkeypatch.setattr(fence, "IS_ORDERED", False)
    assert fence.memory_fence()() is None
    assert mpi_tdse.run(case).observables == pytest.approx(expected, abs=1e-12)
