"""The release, which the package, its files and its metadata all report."""

__version__ = "1.2.0"
