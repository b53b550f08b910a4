"""The path that `plot` returns, which a notebook shows as the picture."""

from base64 import b64encode
from pathlib import Path
from typing import TYPE_CHECKING, Any

# Path itself can be subclassed only from Python 3.12.
if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())

_IMAGES = {".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg"}
_MOVIES = {
    ".gif": '<img src="data:image/gif;base64,{}">',
    ".mp4": '<video controls loop style="max-width:100%" src="data:video/mp4;base64,{}"></video>',
}


class Picture(_Path):
    """An ordinary path, with IPython's display protocol."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str]:
        suffix = self.suffix.lower()
        if suffix not in (*_IMAGES, *_MOVIES, ".svg") or not self.is_file():
            return {}
        if suffix == ".svg":
            return {"image/svg+xml": self.read_text("utf-8")}
        data = b64encode(self.read_bytes()).decode()
        if suffix in _IMAGES:
            return {_IMAGES[suffix]: data}
        return {"text/html": _MOVIES[suffix].format(data)}
