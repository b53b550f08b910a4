"""Writing a picture or an export: atomically, and over an existing file only with `overwrite`."""

import itertools
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from mpi_tdse.errors import InputError, StorageError

STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
MOVIES = (".gif", ".mp4")


def check_output(output: Path, overwrite: bool, suffixes: Sequence[str]) -> None:
    """Refuses before the work, which can take minutes."""
    if output.is_dir():
        example = output / f"a{suffixes[0]}"
        raise InputError(f"{output} is a directory. Name a file, such as {example}.")
    if output.suffix.lower() not in suffixes:
        endings = " or ".join(suffixes)
        raise InputError(f"Cannot tell the format of {output}. End its name with {endings}.")
    if not output.parent.is_dir():
        raise InputError(f"There is no directory {output.parent}. Make it, or name another file.")
    if output.exists() and not overwrite:
        raise _taken(output)


def publish(
    write: Callable[[Path], object], output: Path | None, default: Path, overwrite: bool
) -> Path:
    """Writes `output`, or else `default`, numbered as in NAME-2.png if that is taken."""
    first = output or default
    others = () if output else (first.with_stem(f"{first.stem}-{n}") for n in itertools.count(2))
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=first.parent) as folder:
            draft = Path(folder).resolve() / f"draft{first.suffix}"
            write(draft)
            for name in itertools.chain([first], others):
                with suppress(FileExistsError):
                    if not (output and overwrite):
                        name.touch(exist_ok=False)
                    return draft.replace(name)
    except OSError as error:
        raise StorageError(
            f"Cannot write {first}: {error.strerror or error}. Name another place with -o."
        ) from None
    raise _taken(first)


def _taken(output: Path) -> InputError:
    return InputError(f"{output} exists. Name another file, or pass --overwrite to replace it.")
