"""Compiled loops. They see plain arrays only, and never allocate."""
