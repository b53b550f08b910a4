"""Observables, warnings about resolution, and the memory and disk that a case needs."""
