"""The task of `roadtwin demo`: reading road signs. It needs the extra `demo`."""

from onboard.demo.frames import camera_frame
from onboard.demo.signs import read_signs

__all__ = ["camera_frame", "read_signs"]

read_signs(camera_frame(0).jpeg)  # A model's first run is slow, and the twins would take the machine to be.
