"""Generated camera frames: a road, and a sign with a few words on it."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT = 1280, 720
_TEXTS = ("STOP", "EXIT 12", "DETOUR", "SLOW", "AIRPORT", "BUS LANE", "ONE WAY", "SPEED 50", "TUNNEL", "CENTRE")
_SIGN_COLOURS = ("#0b6b3a", "#14479c", "#b3261e")
_SENSOR_NOISE = 6.0
"""In grey levels. It gives a frame the size of a real camera's JPEG, about 150 kB."""
_JPEG_QUALITY = 80


class Frame(NamedTuple):
    jpeg: bytes
    text: str


def camera_frame(seed: int) -> Frame:
    rng = np.random.default_rng(seed)
    text, horizon, middle = _TEXTS[seed % len(_TEXTS)], HEIGHT // 2, WIDTH // 2
    image = Image.new("RGB", (WIDTH, HEIGHT), "#9cc3e6")
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, horizon, WIDTH, HEIGHT), "#6c8f4e")
    draw.polygon([(middle - 20, horizon), (middle + 20, horizon), (WIDTH - 150, HEIGHT), (150, HEIGHT)], "#55585c")
    draw.polygon([(middle, horizon), (middle + 8, HEIGHT), (middle - 8, HEIGHT)], "#d8d8d0")

    x, y = int(rng.integers(850, 1050)), int(rng.integers(150, 280))
    font = ImageFont.load_default(int(rng.integers(56, 72)))
    left, top, right, bottom = draw.textbbox((x, y), text, font, anchor="mm")
    draw.rectangle((x - 5, y, x + 5, horizon + 110), "#77797c")
    colour = _SIGN_COLOURS[rng.integers(len(_SIGN_COLOURS))]
    draw.rounded_rectangle((left - 36, top - 36, right + 36, bottom + 36), 14, colour, "white", 4)
    draw.text((x, y), text, "white", font, anchor="mm", stroke_width=1)

    pixels = np.asarray(image) + rng.normal(0, _SENSOR_NOISE, (HEIGHT, WIDTH, 1))
    jpeg = io.BytesIO()
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(jpeg, "JPEG", quality=_JPEG_QUALITY)
    return Frame(jpeg.getvalue(), text)
