"""The command line: arguments, progress, messages and exit status."""
