"""Writing a picture's file: atomically, and over an existing file only with `overwrite`."""

import itertools
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mpi_tdse.errors import InputError, StorageError

STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
MOVIES = (".gif", ".mp4")


def check_output(output: Path, overwrite: bool) -> None:
    """Refuses before the drawing, which can take minutes."""
    if output.is_dir():
        raise InputError(f"{output} is a directory. Name a file, such as {output / 'a.png'}.")
    if output.suffix.lower() not in STILLS + MOVIES:
        raise InputError(
            f"Cannot tell the format of {output}. End its name with {', '.join(STILLS)} for a "
            f"picture, or {' or '.join(MOVIES)} for a movie."
        )
    if not output.parent.is_dir():
        raise InputError(f"There is no directory {output.parent}. Make it, or name another file.")
    if output.exists() and not overwrite:
        raise _taken(output)


def publish(write: Callable[[Path], None], output: Path | None, stem: str, overwrite: bool) -> Path:
    """Writes `output`, or else the first free one of STEM.png, STEM-2.png and so on."""
    first = output or Path(f"{stem}.png")
    others = () if output else (Path(f"{stem}-{number}.png") for number in itertools.count(2))
    try:
        with tempfile.TemporaryDirectory(prefix=".plot-", dir=first.parent) as folder:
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
