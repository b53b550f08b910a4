"""The Hamiltonian in its normal form, and the stencils, FFTs and gauge phases that apply it."""
