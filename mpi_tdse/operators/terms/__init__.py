"""The terms of the Hamiltonian, one to a file. registry.py lists them."""
