"""The parts of the work-precision benchmark, which peers.py runs."""
