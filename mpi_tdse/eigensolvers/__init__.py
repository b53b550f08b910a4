"""Stationary states: LOBPCG for a linear H, and energy minimisation for a condensate."""
