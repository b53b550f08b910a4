"""A picture as a mask: 0 where it is black and 1 where it is white, x to the right and y up."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.storage.inputs.stored import Region, Request, Stored

_LUMA = np.array([299, 587, 114])  # ITU-R 601, in thousandths
_GREY = 16  # the most that red, green and blue differ in a grey picture, out of 255


def open_image(path: Path, request: Request, files: ExitStack) -> Stored:
    try:
        from PIL import Image, ImageOps
    except ImportError:
        raise BadValueError("is an image, which needs Pillow: pip install pillow") from None
    if len(request.axes) != 2:
        raise BadValueError("is an image, which can only be a field on a grid of x and y.")
    image = files.enter_context(Image.open(path))
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith(("I", "F")):  # 16 bits, or a TIFF of floating-point numbers
        pixels, white = np.asarray(image), 1 if image.mode == "F" else 2**16 - 1
    else:  # what is transparent shows white paper
        paper = Image.new("RGBA", image.size, "white")
        pixels = np.asarray(Image.alpha_composite(paper, image.convert("RGBA")))[..., :3]
        white = 255 * _LUMA.sum()
        if request.role and np.ptp(pixels, axis=2).max() > _GREY:
            raise BadValueError(
                "is in colour, and a colour map does not give back its values. Save it in grey; "
                'or name it in [define], and use its brightness as in "1e3 * (mask < 0.5)".'
            )
    pixels = pixels[::-1].swapaxes(0, 1)

    def brightness(region: Region) -> Reals:
        return np.asarray((pixels[region] @ _LUMA if pixels.ndim == 3 else pixels[region]) / white)

    return replace(Stored.of(image.size, pixels.dtype, brightness), is_image=True)
