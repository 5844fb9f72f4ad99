"""How a worker says no."""

from offloading.errors import RoadtwinError


class Refusal(RoadtwinError):
    """It is answered as the protocol's `{"error": ...}`, with this HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
