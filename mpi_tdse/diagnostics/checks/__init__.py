"""Warnings of errors of a percent and more, one kind to a file. inspector.py lists them."""
