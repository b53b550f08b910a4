"""The sums of moments.py for the kinetic momentum p − qA."""

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.operators.moments import Moments, Sums
from mpi_tdse.operators.terms.covariant import CovariantKinetic


class CovariantMoments(Moments):
    """In a rotating frame they are those of the inertial frame, as Lz in −ΩLz is."""

    _kinetic: CovariantKinetic

    def __call__(self, psi: Complexes, other: Complexes, t: float) -> Sums:
        sums, case = super().__call__(psi, other, t), self._kinetic.grid.case
        mesh = np.meshgrid(*self._kinetic.grid.coordinates, indexing="ij", sparse=True)
        for axis in range(2 if case.equation.rotation else 0):
            # The gauge holds a = mΩ(−y, x) too, so p − qA is what it measures, plus a.
            rate = (2 * axis - 1) * case.masses[axis] * case.equation.rotation / case.equation.hbar
            weighted = sums.density * (rate * mesh[1 - axis])
            products = np.array([np.sum(weighted * coordinate) for coordinate in mesh])
            sums.bends[axis] -= rate * (2 * sums.moments[1 - axis, axis] + products[1 - axis])
            sums.flows[axis] += weighted.sum()
            sums.moments[:, axis] += products
        return sums

    def _line_sums(self, psi: Complexes, other: Complexes, t: float) -> Reals:
        """Each axis's derivatives are taken in its own gauge."""
        kinetic, sums = self._kinetic, np.zeros(0)
        if kinetic.spectral:
            return super()._line_sums(psi, other, t)
        for axis, phase in enumerate(kinetic.gauge.phases(t)):
            padded = kinetic.padded_along(psi, axis, phase)
            partner = other if axis else kinetic.covariant(other, axis, t)
            found = self._sums_of(padded.inside, padded.flat, partner)
            own = self._columns_of(axis)
            sums = sums if axis else found
            sums[:, own] = found[:, own]
        return sums
