"""The task of `roadtwin demo`: reading road signs. It needs the extra `demo`."""

from onboard.demo.frames import camera_frame
from onboard.demo.signs import read_signs

__all__ = ["camera_frame", "read_signs"]
