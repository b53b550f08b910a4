"""Interpolation, and how much of a file a picture reads."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tdse.analysis.plots import view
from mpi_tdse.analysis.plots.sampling import StoredAxis, interpolation, on_line, on_mesh, pixels


def stored(count, name="x"):
    box = (-1.0, -1 + 0.5 * (count - 1))
    return StoredAxis(name, np.linspace(*box, count), 0.5, box, box, wraps=False, resolved=True)


@settings(max_examples=40)
@given(st.integers(2, 40), st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_a_straight_line_is_exact_on_any_axis_up_to_its_ends(count, parts):
    axis = stored(count)
    positions = np.interp(parts, [0, 1], axis.box)
    values = on_mesh((3 * axis.coordinates + 1j).__getitem__, [interpolation(axis, positions)])
    assert values == pytest.approx(3 * positions + 1j, abs=1e-8)


def test_a_large_grid_is_read_with_a_stride():
    axis = stored(20_000)
    chosen = interpolation(axis, pixels(axis, *axis.box, 720))
    assert chosen.matrix is None
    assert 720 <= len(axis.coordinates[chosen.points]) <= 3 * 720


def test_a_diagonal_does_not_read_its_whole_box():
    axes, sizes = [stored(2000), stored(2000, "y")], []

    def read(region):
        values = np.add.outer(axes[0].coordinates[region[0]], axes[1].coordinates[region[1]])
        sizes.append(values.size)
        return values

    points = np.linspace((0, 990), (990, 3), 4000)
    assert on_line(read, axes, points) == pytest.approx(points.sum(axis=1))
    assert sum(sizes) < 0.05 * 2000**2


@pytest.fixture
def reads(result, monkeypatch):
    """The sizes of all that is read of ψ."""
    result("ball")
    sizes, original = [], h5py.Dataset.__getitem__

    def counted(dataset, *arguments):
        values = original(dataset, *arguments)
        if dataset.name == "/psi":
            sizes.append(values.size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    return sizes


def test_a_slice_on_the_grid_reads_one_plane_and_observables_read_none(drawn, reads):
    drawn("ball", kind="observables")
    assert reads == []
    drawn("ball", at={"z": 1, "x": (-6, 7)})
    assert reads == [29 * 27]


def test_a_projection_in_blocks_is_the_same_and_never_holds_the_volume(drawn, reads, monkeypatch):
    whole = drawn("ball").axes[1].images[0].get_array()
    reads.clear()
    monkeypatch.setattr(view, "_BLOCK", 240**2 * 4)
    assert np.allclose(drawn("ball").axes[1].images[0].get_array(), whole, rtol=0, atol=1e-14)
    assert max(reads) <= 29 * 27 * 4
