"""Read the text in a camera frame with PaddleOCR's two ONNX models, which the package `rapidocr` ships (Apache-2.0).

Only those two files are used. The package itself is never imported, because it may download further models.
"""

import io
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime  # After `offloading`, which the package's own import has loaded and which turns its telemetry off.
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from offloading.errors import InputError

_SEARCH_SIZE = (320, 192)
"""The frame as the detector sees it. Both sides must be multiples of 32."""
_TEXT_ABOVE = 0.3
"""The detector's probability from which a pixel is text, as in PaddleOCR."""
_LEAST_PIXELS = 20
_GROWTH = 1.6
"""The detector marks a shrunken line of text. Its box grows by this x area / perimeter (Liao et al., AAAI 2020)."""
_LINE_HEIGHT = 48
"""In pixels, as the recogniser was trained."""


def _load(role: str) -> onnxruntime.InferenceSession:
    package = find_spec("rapidocr")
    models = sorted(Path(package.origin).parent.glob(f"models/*_{role}_*.onnx")) if package and package.origin else []
    if not models:
        raise InputError("the demo's models are not installed; in the clone, run pip install '.[demo]'")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(str(models[0]), options, ["CPUExecutionProvider"])


_DETECTOR, _RECOGNISER = _load("det"), _load("rec")
_ALPHABET = ["", *_RECOGNISER.get_modelmeta().custom_metadata_map["character"].splitlines(), " "]
"""The first is CTC's blank."""


def read_signs(jpeg: bytes) -> list[str]:
    """Each line of text in the frame, from the top."""
    frame = Image.open(io.BytesIO(jpeg), formats=["JPEG"]).convert("RGB")
    is_text = _run(_DETECTOR, frame.resize(_SEARCH_SIZE, Image.Resampling.BOX))[0] > _TEXT_ABOVE
    x_scale, y_scale = frame.width / _SEARCH_SIZE[0], frame.height / _SEARCH_SIZE[1]
    lines = []
    for rows, columns in ndimage.find_objects(ndimage.label(is_text)[0]):
        width, height = columns.stop - columns.start, rows.stop - rows.start
        if width * height >= _LEAST_PIXELS:
            margin = _GROWTH * width * height / (2 * (width + height))
            left, right = (columns.start - margin) * x_scale, (columns.stop + margin) * x_scale
            top, bottom = (rows.start - margin) * y_scale, (rows.stop + margin) * y_scale
            lines.append(_read_line(frame.crop((left, top, right, bottom))))
    return [line for line in lines if line]


def _read_line(line: Image.Image) -> str:
    width = max(_LINE_HEIGHT * line.width // line.height, _LINE_HEIGHT)
    likeliest = _run(_RECOGNISER, line.resize((width, _LINE_HEIGHT))).argmax(axis=1)
    return "".join(_ALPHABET[each] for each in likeliest[np.diff(likeliest, prepend=-1) != 0]).strip()


def _run(model: onnxruntime.InferenceSession, image: Image.Image) -> NDArray[Any]:
    """Both models take blue, green and red planes, from -1 to 1."""
    planes = np.asarray(image, np.float32)[..., ::-1].transpose(2, 0, 1) / 127.5 - 1
    return np.asarray(model.run(None, {model.get_inputs()[0].name: planes[None]})[0][0])
