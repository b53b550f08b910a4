"""Stencils, the Hamiltonian and banded sweeps."""
