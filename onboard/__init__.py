"""What runs in a real vehicle, and the worker that it sends tasks to."""

from onboard.car.calls import Attempt, Call
from onboard.vehicle import Vehicle

__all__ = ["Attempt", "Call", "Vehicle"]
