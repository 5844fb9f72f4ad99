"""A task on an option, and how that ends."""

from typing import Annotated

from offloading.compiled import Record

FINISHED, LOST, FAILED, ABANDONED = range(4)
"""An upload is LOST to a handover. A server FAILED if it refused or broke off, or was ABANDONED as too slow."""

Single = Annotated[float, "<f4"]
Small = Annotated[int, "i1"]


class Attempt(Record):
    """All that experience needs to foresee an attempt, and later to learn from its outcome.

    Twins and the experience's journal store it, so a change to its layout or meaning needs a migration.
    """

    link: int
    """With the next two, the names by which an outcome finds it."""
    server: int
    variant: int
    action: Small

    network: int
    cell: int
    to_rsu: bool
    in_degrees: bool
    column: Annotated[int, "<i4"]
    """With `row`, the square that the vehicle is in."""
    row: Annotated[int, "<i4"]
    snr_db: Single
    rsrp_dbm: Single
    size_mb: Single
    """0 in the car."""
    reported_upload_s: Single
    rated: bool
    uploads: Single

    kind: int
    sized: bool
    stated: bool
    """Both the gigacycles and the server's speed were."""
    reported_run_s: Single
    """0 for a task that is only an upload."""
    jobs: Single

    waited_s: Single
    upload_s: Single
    """This and the rest are what was foreseen."""
    run_s: Single
    trip_s: Single
    upload_spread: Single
    run_spread: Single
    edge_of_cell_risk: Single
    give_up_after_s: Single
    """Infinite for a probe, which may be called off at any time."""


class Outcome(Record):
    """A time that the vehicle did not give is NaN."""

    vehicle: int
    first_memory: int
    time_s: float
    """When it was reported, on the vehicle's clock."""
    status: int
    latency_s: float
    upload_s: float
    run_s: float
