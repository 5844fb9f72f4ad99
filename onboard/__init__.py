"""What runs in a real vehicle, and the worker that it sends tasks to."""

from onboard.car.calls import Attempt, Call
from onboard.car.links import Link
from onboard.vehicle import Vehicle
from onboard.wire.codecs import Codec, Jpeg

__all__ = ["Attempt", "Call", "Codec", "Jpeg", "Link", "Vehicle"]
