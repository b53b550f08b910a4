"""Convergence studies and pictures, from runs and result files."""
