"""Text as editors, spreadsheets and other programs save it."""

import codecs
import re
from collections.abc import Mapping

import numpy as np


def encoding_of(start: bytes) -> str:
    """Returns the Unicode encoding that a file's first bytes show."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # first: UTF-16's begins it
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    """Returns the text. Bytes that are not UTF-8 are taken for Windows-1252."""
    encoding = encoding_of(data)
    if encoding != "utf-8-sig":
        return data.decode(encoding, errors="replace")
    return decode_strays(data.decode(encoding, errors="surrogateescape"))


def decode_strays(text: str) -> str:
    """Decodes as Windows-1252 the bytes that "surrogateescape" could not decode."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"),
        text,
    )


def text_of(attribute: object) -> str:
    """Returns a file's attribute as text, or "" if it is none. It may be an array of one text."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="surrogateescape")
    return decode_strays(attribute).strip("\0 ") if isinstance(attribute, str) else ""


def unit_in(attributes: Mapping[str, object]) -> str:
    """Returns the unit that the attributes of a dataset or an xarray state, or ""."""
    keys = (key for key in attributes if str(key).lower() in ("units", "unit"))
    return next((text_of(attributes[key]) for key in keys), "")


def code_block(text: str, language: str) -> str:
    """Returns Markdown that shows the text as it is. No backticks in it can end the block."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"
