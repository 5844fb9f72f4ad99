"""What stays the same about a vehicle: its hardware, what it pays, and what it cares about."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from offloading.arrays import Floats
from offloading.settings import Settings


class Weights(Settings):
    """The vehicle's own trade-off: cost = delay x slots + energy x watt-slots + rent x price paid."""

    delay: float = Field(0.4, ge=0, le=1)
    """Cost of one slot of delay."""
    energy: float = Field(0.4, ge=0, le=1)
    """Cost of one watt for one slot."""
    rent: float = Field(0.2, ge=0, le=1)
    """Cost of one unit of cloud rent."""

    @model_validator(mode="after")
    def _something_matters(self) -> Self:
        if self.delay + self.energy + self.rent == 0:
            raise ValueError("at least one weight must be above 0")
        return self


class Penalties(Settings):
    """What failures add to the score, in cost units."""

    late_per_slot: float = Field(5.0, ge=0, le=1e4)
    """For each slot past a task's deadline."""
    drop_per_mb: float = Field(5.0, ge=0, le=1e4)
    """For each MB of tasks that did not fit in the queue."""
    handover: float = Field(20.0, ge=0, le=1e4)
    """For an upload lost at the edge of a cell."""
    quality: float = Field(0.0, ge=0, le=1e4)
    """For a result of quality 0, and in proportion for a lesser variant. At 0, the best that is on time wins."""

    @model_serializer(mode="wrap")
    def _without_unused_prices(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Earlier releases refuse a key that they do not know."""
        return {key: value for key, value in dump(self).items() if value or key != "quality"}


class Cloud(Settings):
    """The cloud's speed and tariff: rent = price_per_mb x MB + price_per_gigacycle x gigacycles ^ exponent."""

    cpu_ghz: float = Field(100.0, ge=0.01, le=1e6)
    """Speed at which the cloud runs one task."""
    price_per_mb: float = Field(1.0, ge=0, le=1e4)
    """Rent for each MB uploaded."""
    price_per_gigacycle: float = Field(3.0, ge=0, le=1e4)
    """Rent for each gigacycle."""
    price_exponent: float = Field(1.0, ge=1, le=3)
    """Above 1, long tasks pay more for each gigacycle."""


class Radio(Settings):
    """What turns a channel gain or a signal-to-noise ratio into a rate."""

    rsu_bandwidth_mhz: float = Field(10.0, ge=0.01, le=1e4)
    """Bandwidth of the link to a roadside unit."""
    base_station_bandwidth_mhz: float = Field(5.0, ge=0.01, le=1e4)
    """Bandwidth of the link to a base station, which leads to the cloud."""
    noise_dbm: float = Field(-114.0, ge=-200, le=0)
    """Noise power at the receiver."""


class Profile(Settings):
    """One vehicle's hardware, tariff and trade-off. The defaults are those of the `city` scenario."""

    cpu_ghz: float = Field(10.0, ge=0.01, le=1e4)
    """Speed of the vehicle's own processor."""
    compute_power_w: float = Field(8.0, ge=0, le=1e4)
    """Power drawn while a task runs in the vehicle."""
    transmit_power_w: float = Field(1.25, ge=0.001, le=1e3)
    """Power drawn, and radiated, while uploading."""
    queue_mb: float = Field(20.0, ge=0.001, le=1e6)
    """Size of the task queue."""
    battery_j: float = Field(50_000.0, ge=0, le=1e12)
    """Energy at the start of a trip."""
    slot_s: float = Field(0.2, ge=0.001, le=60)
    """Length of a slot: the unit of time in a cost, and the step of the simulator unless `step_s` is set."""
    step_s: float | None = Field(None, ge=0.001, le=60)
    """A finer step than the slot. Times are rounded up to it, and a second or a joule costs what it did."""
    continuous: bool = False
    """Whether the twin estimates in continuous time, instead of rounding up to whole steps."""
    waiting_is_delay: bool = True
    """Whether a task's delay runs from its arrival. If not, it runs from its decision, as in the paper."""
    weights: Weights = Weights()
    penalties: Penalties = Penalties()
    cloud: Cloud = Cloud()
    radio: Radio = Radio()

    @model_validator(mode="after")
    def _step_fits_in_a_slot(self) -> Self:
        if self.tick_s > self.slot_s:
            raise ValueError(f"step_s ({self.step_s:g}) must not be longer than slot_s ({self.slot_s:g})")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_rules(self, dump: SerializerFunctionWrapHandler) -> Any:
        """A profile in plain slots is written as version 1 wrote it, so it keeps its ETag and old readers."""
        return {key: value for key, value in dump(self).items() if value or key not in ("step_s", "continuous")}

    @property
    def tick_s(self) -> float:
        """The step in force."""
        return self.step_s or self.slot_s

    def row(self) -> tuple[float, ...]:
        """The values in the order of `Profiles`' fields, with the step as the slot and prices scaled to match."""
        slots_per_step = self.tick_s / self.slot_s
        return (
            self.cpu_ghz,
            self.compute_power_w,
            self.transmit_power_w,
            self.queue_mb,
            self.battery_j,
            self.tick_s,
            float(self.waiting_is_delay),
            self.weights.delay * slots_per_step,
            self.weights.energy * slots_per_step,
            self.weights.rent,
            self.penalties.late_per_slot * slots_per_step,
            self.penalties.drop_per_mb,
            self.penalties.handover,
            self.cloud.cpu_ghz,
            self.cloud.price_per_mb,
            self.cloud.price_per_gigacycle,
            self.cloud.price_exponent,
            self.radio.rsu_bandwidth_mhz,
            self.radio.base_station_bandwidth_mhz,
            self.radio.noise_dbm,
            self.penalties.quality,
        )


class Profiles(NamedTuple):
    """Many vehicles' profiles, flattened: each field has shape [vehicles]. A slot here is one step of the vehicle."""

    cpu_ghz: Floats
    compute_power_w: Floats
    transmit_power_w: Floats
    queue_mb: Floats
    battery_j: Floats
    slot_s: Floats
    waiting_is_delay: Floats
    delay_weight: Floats
    energy_weight: Floats
    rent_weight: Floats
    late_penalty: Floats
    drop_penalty: Floats
    handover_penalty: Floats
    cloud_ghz: Floats
    price_per_mb: Floats
    price_per_gigacycle: Floats
    price_exponent: Floats
    rsu_bandwidth_mhz: Floats
    base_station_bandwidth_mhz: Floats
    noise_dbm: Floats
    quality_penalty: Floats


if TYPE_CHECKING:
    ProfileRow = Any
else:
    ProfileRow = Profiles
"""One row of such a table, as compiled code sees it: each field is one value."""
