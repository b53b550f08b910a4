import numpy as np
import pytest
from runs import alone

from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.storage.checksums import Fingerprint, checksum
from mpi_tdse.storage.transfers import Rows

RANDOM = np.random.default_rng(2)
FIELD = RANDOM.normal(size=(130, 140))


@pytest.mark.mpi
@pytest.mark.parametrize("measure", [checksum, Fingerprint.of])
@pytest.mark.parametrize("rows", [2, 130])
def test_the_split_does_not_matter(measure, rows):
    whole = FIELD[:rows] + 0j
    whole[-1] *= 1j
    decomposition = Decomposition(Communicator(), whole.shape)
    local = (
        whole[decomposition.rows]
        if whole[decomposition.rows].imag.any()
        else whole[decomposition.rows].real
    )
    assert measure(decomposition.comm, Rows.of(decomposition, local)) == measure(
        Communicator(alone()), Rows.whole(whole)
    )


def test_a_checksum_shows_any_flipped_bit_and_any_swap():
    comm, values = Communicator(), FIELD[:2, :3] * (1 + 2j)
    sums = {checksum(comm, Rows.whole(part)) for part in (values, values[::-1], values[:, ::-1])}
    for bit in range(8 * values.nbytes):
        changed = values.copy()
        changed.reshape(-1).view(np.uint8)[bit // 8] ^= 1 << bit % 8
        sums.add(checksum(comm, Rows.whole(changed)))
    assert len(sums) == 3 + 8 * values.nbytes


@pytest.mark.parametrize("unit", [1.0, 1e-30])
def test_a_fingerprint_forgives_rounding_and_nothing_else(unit):
    def matches(other):
        first, second = (
            Fingerprint.of(Communicator(), Rows.whole(unit * f)) for f in (FIELD, other)
        )
        return first.matches(second)

    nudged = FIELD.copy()
    nudged[17, 5] += 1e-7
    assert matches(FIELD * (1 + 1e-15 * RANDOM.normal(size=FIELD.shape)))
    for other in (nudged, 2 * FIELD, -FIELD, 1j * FIELD, FIELD[::-1], 0 * FIELD):
        assert not matches(other)
