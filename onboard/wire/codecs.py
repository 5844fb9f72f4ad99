"""Codecs: an argument is made smaller for its way to a server, and only then."""

import io
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from offloading.errors import InputError

CODED = "codec:"
"""Before a codec's name, as a tensor's content type and as an extension of a worker that has it."""
_MOST_PIXELS = 40_000_000
"""A few bytes can claim any size. This is a little over an 8K frame's."""


class Codec(Protocol):
    """A worker decodes with its own codec of the same `name`."""

    @property
    def name(self) -> str: ...

    @property
    def quality(self) -> float:
        """Of the function's result when its argument has been through this: from 0 to 1, and 1 if nothing is lost."""

    def encode(self, value: Any) -> bytes: ...

    def decode(self, data: bytes) -> Any: ...


@dataclass(frozen=True)
class Jpeg:
    """For uint8 arrays of shape [height, width] or [height, width, 3]. `level` is JPEG's own setting, from 1 to 100."""

    level: int = 85
    quality: float = 0.95
    name: ClassVar[str] = "jpeg"

    def __post_init__(self) -> None:
        if self.level not in range(1, 101):
            raise InputError(f"a JPEG's level is a whole number from 1 to 100, not {self.level!r}")
        if not find_spec("PIL"):
            raise InputError("Jpeg needs Pillow: pip install pillow")

    def encode(self, value: NDArray[np.uint8]) -> bytes:
        from PIL import Image

        is_image = isinstance(value, np.ndarray) and value.dtype == np.uint8 and value.ndim > 1
        if not is_image or value.shape[2:] not in ((), (3,)):
            raise ValueError("it takes a uint8 array of shape [height, width] or [height, width, 3]")
        Image.fromarray(value).save(data := io.BytesIO(), "JPEG", quality=self.level)
        return data.getvalue()

    def decode(self, data: bytes) -> NDArray[np.uint8]:
        from PIL import Image

        with Image.open(io.BytesIO(data), formats=["JPEG"]) as image:
            if image.width * image.height > _MOST_PIXELS:
                raise ValueError(f"it has {image.width} x {image.height} pixels, and at most {_MOST_PIXELS:,} are read")
            return np.array(image)


def checked_codec(codec: Any) -> Codec:
    name, quality = getattr(codec, "name", None), getattr(codec, "quality", None)
    has_methods = all(callable(getattr(codec, each, None)) for each in ("encode", "decode"))
    is_whole = has_methods and isinstance(name, str) and isinstance(quality, int | float) and 0 <= quality <= 1
    if not is_whole or isinstance(codec, type):
        raise InputError(
            f"{codec!r} is no codec, as Jpeg() is: one has a name, a quality from 0 to 1, encode and decode"
        )
    return codec  # type: ignore[no-any-return]
