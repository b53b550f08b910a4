"""A distributed solver for the time-dependent Schrödinger equation."""

__version__ = "1.0.0"
