"""The parts of a scenario that only the real-time rules have. docs/real-time.md says how they enter."""

from typing import Literal

from pydantic import Field

from offloading.settings import Settings

MOST_NEIGHBOURS = 4
MOST_SERVERS = 8
"""That one report lists."""


class Handover(Settings):
    """Real time: a link changes cell once another has been clearly stronger for a while."""

    hysteresis_db: float = Field(3.0, ge=0, le=100)
    """How much stronger."""
    trigger_s: float = Field(0.256, ge=0, le=1e3)
    """For how long."""
    pause_s: float = Field(0.05, ge=0, le=1e3)
    """A cellular transfer stands still for this long. An upload to an RSU is lost."""


class Operator(Settings):
    """One more cellular link. Its masts stand midway between the base stations."""

    name: str = Field(min_length=1, max_length=64)
    bandwidth_mhz: float = Field(10.0, ge=0.01, le=1e4)
    margin_db: float = Field(10.0, ge=-50, le=200)
    price_per_mb: float = Field(0.0, ge=0, le=1e4)
    cloud_rtt_s: float = Field(0.0, ge=0, le=1e3)


class SharedServer(Settings):
    """An edge server that every cellular link leads to, from anywhere."""

    name: str = Field(min_length=1, max_length=64)
    capacity_ghz: float = Field(ge=0.01, le=1e5)
    rtt_s: float = Field(0.0, ge=0, le=1e3)


class Direct(Settings):
    """Real time: links to vehicles whose class `helps`. The defaults are 3GPP TR 37.885's highway, at 5.9 GHz."""

    links: int = Field(0, ge=0, le=4)
    """How many helpers a vehicle is linked to at once."""
    range_m: float = Field(200.0, ge=1, le=1e5)
    """A link lasts while the two are this close."""
    bandwidth_mhz: float = Field(10.0, ge=0.01, le=1e4)
    """Shared by those who send to one helper."""
    loss_at_1km_db: float = Field(107.8, ge=0, le=300)
    """Path loss at one kilometre."""
    loss_per_decade_db: float = Field(20.0, ge=0, le=100)
    """Path loss added by ten times the distance."""
    shadowing_db: float = Field(3.0, ge=0, le=30)
    """Standard deviation of the shadowing."""
    shadowing_distance_m: float = Field(10.0, ge=0.1, le=1e6)
    """Distance over which the shadowing's correlation falls to 1/e."""
    margin_db: float = Field(14.0, ge=-50, le=200)
    """Further loss."""
    rtt_s: float = Field(0.005, ge=0, le=1e3)
    """Round trip to a helper."""


def direct_names(direct: Direct) -> list[str]:
    return [f"direct-{number + 1}" for number in range(direct.links)]


class TaskVariant(Settings):
    """Another way to do a task, which itself has a quality of 1."""

    name: str = Field(min_length=1, max_length=32)
    quality: float = Field(1.0, ge=0, le=1)
    where: Literal["car", "server"] | None = None
    size_factor: float = Field(1.0, ge=0.001, le=100)
    work_factor: float = Field(1.0, ge=0.001, le=10)


class Decisions(Settings):
    """Real time: who decides, and among what. The service's twins are as the first two defaults say."""

    by: Literal["twins", "twin-alone", "vehicle"] = "twins"
    """Twins that hear of each other's choices; twins that hear only reports; or each vehicle, with no twin."""
    carry_forward: bool = True
    """If not, a twin takes the last reports for the present."""
    variants: bool = True
    """Whether tasks offer their variants."""
    backups: bool = True
    """Whether vehicles race the backups that they are given."""
