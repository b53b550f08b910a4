"""The processes above this one, which tell how it was started."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_LAUNCHERS = ("mpirun", "mpiexec", "orte", "prte", "hydra", "slurmstepd", "pals")
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish")


class Process(NamedTuple):
    folder: Path  # in /proc
    name: str
    arguments: list[str]

    @property
    def is_launcher(self) -> bool:
        return self.name.startswith(_LAUNCHERS)

    @property
    def is_interactive_shell(self) -> bool:
        """A shell with options at most: neither a script nor a command."""
        return self.name in _SHELLS and all(word.startswith("-") for word in self.arguments)


def ancestors() -> Iterator[Process]:
    """The parent, its parent and so on, as far as /proc shows them."""
    pid = os.getppid()
    with suppress(OSError):
        while pid:
            folder = Path(f"/proc/{pid}")
            name, _, status = os.fsdecode((folder / "stat").read_bytes()).rpartition(")")
            words = os.fsdecode((folder / "cmdline").read_bytes()).split("\0")
            yield Process(folder, name.partition("(")[2], words[1:-1])
            pid = int(status.split()[1])
