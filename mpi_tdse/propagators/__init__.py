"""Time-stepping schemes, and the one shifted solve under the implicit ones."""
