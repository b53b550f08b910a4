"""Warnings of errors of a percent and more. inspector.py lists the checks."""
