"""The demo's task, with its processor time spent asleep, so that thirty vehicles fit on two cores."""

import time
import zlib

FRAME_BYTES = 142_000
SERVER_S = 0.04
SLOW_SERVER_S = 0.1
CAR_S = 6 * SERVER_S
FRAME_EVERY_S = 0.5
DEADLINE_S = 0.5
NAME = "read_signs"


def read_signs(jpeg):
    time.sleep(SERVER_S)
    return zlib.crc32(jpeg)


def read_signs_in_car(jpeg):
    time.sleep(CAR_S)
    return zlib.crc32(jpeg)


def next_frame_s(time_s):
    """A vehicle reads one frame at a time. Those that pass meanwhile are skipped."""
    return (time_s // FRAME_EVERY_S + 1) * FRAME_EVERY_S


def read_signs_slowly(jpeg):
    time.sleep(SLOW_SERVER_S)
    return zlib.crc32(jpeg)


def read_frame(frame):
    time.sleep(SERVER_S)
    return frame.shape


def read_frame_in_car(frame):
    time.sleep(CAR_S)
    return frame.shape
