"""Pictures as grey levels, from 0 for black to 1 for white, with y upwards."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.inputs.stored import Request, Stored

_LUMA = np.array([299, 587, 114])  # ITU-R 601, in thousandths
_GREY = 16  # the most that red, green and blue differ in a grey picture, out of 255
# TIFF's tags, and the values of theirs that matter here.
_KIND_OF_PAGE, _BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 254, 258, 262, 339
_IS_THUMBNAIL, _WHITE_IS_ZERO, _SIGNED = 1, 0, 2


def open_image(path: Path, request: Request, files: ExitStack) -> Stored:
    try:
        from PIL import Image, UnidentifiedImageError
    except ImportError:
        raise BadValueError("is an image, which needs Pillow: pip install pillow") from None
    if len(request.axes) != 2:
        raise BadValueError("is an image, which can only be a field on a grid of x and y.")
    try:
        image = files.enter_context(Image.open(path))
    except UnidentifiedImageError:
        raise BadValueError(
            "is an image that Pillow cannot read, such as a TIFF of 64-bit numbers, or is cut "
            "short. Save the values as .npy, or as a TIFF of at most 32 bits."
        ) from None
    pages, index = _pages(image), request.reading.index
    if index is not None and -len(pages) <= index < len(pages):
        image.seek(pages[index])
    grey = _brightness(image, request)[::-1].T
    if len(pages) > 1 or index is not None:  # a stack, of which only the chosen page is read
        grey = np.broadcast_to(grey, (len(pages), *grey.shape))
    return replace(Stored.in_memory(grey), is_image=True)


def _pages(image: Any) -> list[int]:
    """Returns the numbers of the pages or frames. A camera's JPEG has previews, and no pages."""
    pages = []
    for page in reversed(range(1, 1 if image.format == "MPO" else getattr(image, "n_frames", 1))):
        image.seek(page)
        if not _tag(image, _KIND_OF_PAGE, 0) & _IS_THUMBNAIL:
            pages.append(page)
    image.seek(0)
    return [0, *reversed(pages)]


def _tag(image: Any, number: int, default: int) -> int:
    return int(np.ravel(getattr(image, "tag_v2", {}).get(number, default))[0])


def _brightness(image: Any, request: Request) -> Reals:
    from PIL import Image, ImageOps

    bits, is_signed = _tag(image, _BITS, 16), _tag(image, _SAMPLE_FORMAT, 1) == _SIGNED
    is_inverted = _tag(image, _PHOTOMETRIC, 1) == _WHITE_IS_ZERO
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith(("I", "F")) or is_signed:
        values = np.asarray(image)
        if image.mode != "F":  # Pillow takes 8 bits for unsigned, and 32 for signed
            values = values.astype(f"{'i' if is_signed else 'u'}{values.itemsize}")
        values = values / np.float64(1 if image.mode == "F" else 2 ** (bits - is_signed) - 1)
        return np.asarray(1 - values if is_inverted else values)  # Pillow inverts only 8 bits
    paper = Image.new("RGBA", image.size, "white")  # which shows through what is transparent
    pixels = np.asarray(Image.alpha_composite(paper, image.convert("RGBA")))[..., :3]
    if request.role and np.ptp(pixels, axis=2).max() > _GREY:
        raise BadValueError(
            "is in colour, and a colour map does not give back its values. Save it in grey; "
            'or name it in [define], and use its brightness as in "1e3 * (mask < 0.5)".'
        )
    return np.asarray(np.einsum("ijc,c->ij", pixels, _LUMA) / (255 * _LUMA.sum()))
