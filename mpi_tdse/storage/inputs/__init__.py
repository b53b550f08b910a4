"""Readers of the files that a case can name as fields. Each keeps the wanted rows only."""
