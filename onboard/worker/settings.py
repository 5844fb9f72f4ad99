"""How a worker behaves."""

from pydantic import Field

from offloading.settings import Settings


class WorkerSettings(Settings):
    """Each field is a flag of `roadtwin worker`."""

    concurrency: int = Field(1, ge=1, le=1024)
    """Calls that run at once. Above 1, the functions must be safe to call from several threads."""
    max_queue: int = Field(16, ge=0, le=10_000)
    """Calls that may wait for their turn, beyond which new ones are refused with 503."""
    max_body_mb: float = Field(32, gt=0, le=2000)
    """The largest request."""
    body_timeout_s: float = Field(10, gt=0)
    """How long an upload may pause before it is refused with 408."""
