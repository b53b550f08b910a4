"""The errors that the package raises on purpose. Each message says what to do."""


class TdseError(Exception):
    """The base of them all."""


class InputError(TdseError):
    """A case, an argument or an input file cannot be used as it is."""


class SolverError(TdseError):
    """The numerical method failed, and its state was not kept."""


class StorageError(TdseError):
    """A result file or checkpoint could not be written or read."""
