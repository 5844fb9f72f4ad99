"""Warnings for a vehicle's log. A fault that lasts is met at every call, and must not become a flood."""

import logging
import time

log = logging.getLogger("roadtwin.onboard")

_REPEAT_AFTER_S = 60.0


class Notices:
    def __init__(self, vehicle_id: str) -> None:
        self._vehicle_id = vehicle_id
        self._quiet_until: dict[tuple[str, ...], float] = {}

    def warn(self, *topic: str, message: str) -> None:
        """At most once a minute for each topic."""
        if (now := time.monotonic()) >= self._quiet_until.get(topic, now):
            self._quiet_until[topic] = now + _REPEAT_AFTER_S
            log.warning("%s: %s", self._vehicle_id, message)
