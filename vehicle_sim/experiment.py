"""A scenario together with what moves its vehicles: the ring, a trace or measured drives."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.scenario_file import load_scenario
from vehicle_sim.mobility import Mobility
from vehicle_sim.mobility.drives import Drive, Drives
from vehicle_sim.scenario import MAX_SLOTS, Scenario
from vehicle_sim.world.models import NO_MODELS, EndedTasks, Links, Models, load_models
from vehicle_sim.world.road import Road


@dataclass(frozen=True)
class Experiment:
    """Make one with `load_experiment`."""

    scenario: Scenario
    mobility: Mobility | None = None
    slots: int | None = None
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """The changes to the scenario, the names of the files behind `mobility`, and how they were read."""
    earlier: tuple[Drive, ...] = ()
    """Drives that the fleet has already learned from."""
    streets: Sequence[Floats] = field(default=(), repr=False, compare=False)
    """To draw: each of shape [points, 2], in the vehicles' metres. Empty without a SUMO network."""
    models: Models = NO_MODELS

    def road(self, seed: int) -> Road:
        return Road(self.scenario, seed, self.mobility, self.slots, self.earlier, self.models)

    def record(self) -> dict[str, Any]:
        """What a result says of the world that made it."""
        limit = {"slots": self.slots} if self.slots else {}
        return {
            "scenario": self.scenario.name,
            **self.inputs,
            **self.models.record(),
            **limit,
            "settings": self.scenario.settings(),
        }


def load_experiment(
    scenario: str | Path = "city",
    changes: Mapping[str, Any] | None = None,
    *,
    trace: str | Path | None = None,
    sites: str | Path | None = None,
    drives: Sequence[str | Path] = (),
    learn_from: Sequence[str | Path] = (),
    net: str | Path | None = None,
    hints: Hints | None = None,
    slots: int | None = None,
    warn: Callable[[str], object] = warnings.warn,
    channel: str | Callable[[Links], ArrayLike] | None = None,
    cost: str | Callable[[EndedTasks], ArrayLike] | None = None,
) -> Experiment:
    """The arguments match the flags --scenario, --set, --trace, --sites, --drive, --learn-from and so on.

    `warn` is told of rows that were set aside or mended, and of whatever in a file looks wrong.
    """
    loaded, hints = load_scenario(scenario, changes), hints or Hints()
    _check_together(hints, changes or {}, bool(trace), bool(drives), bool(learn_from), bool(sites), bool(net))
    models = load_models(loaded, channel, cost)
    if loaded.reports.rate == "signal" and not (drives or loaded.real_time):
        raise InputError('reports.rate = "signal" goes with drive logs, which have the signals; give --drive')
    for caution in loaded.cautions():
        warn(caution)
    if slots and slots > MAX_SLOTS:
        ends = "so the episode ends with the recording, if that is sooner" if trace or drives else "and may never end"
        warn(f"--slots {slots:,} is {slots * loaded.profile.slot_s / 86_400:,.0f} days of driving, {ends}")
    if learn_from and loaded.reports.rate == "exact":
        warn("a twin that is told the rate has nothing to learn from earlier drives; add --set reports.rate=signal")
    inputs: dict[str, Any] = {name: value for name, value in (vars(hints) | {"changes": changes}).items() if value}
    if not (trace or drives or learn_from):
        return Experiment(loaded, None, slots, inputs, models=models)
    # The readers are imported late, because the ring needs none of their libraries.
    from vehicle_sim.files import recordings

    mobility: Mobility | None = None
    streets: Sequence[Floats] = ()
    if trace:
        site_file, net_file = (Path(each) if each else None for each in (sites, net))
        moved, streets = recordings.load_trace(Path(trace), loaded, hints, site_file, net_file, bool(learn_from), warn)
        if not slots or loaded.in_steps(slots) >= moved.slots:
            moved.store_blocks()
        mobility = moved
        inputs |= {name: Path(path).name for name, path in {"trace": trace, "sites": sites, "net": net}.items() if path}
    else:
        recordings.check_columns(hints, ["drive"])
    if drives:
        logs = recordings.load_drives(_paths(drives), "drive log(s)", loaded, hints, warn)
        mobility, inputs["drives"] = Drives(logs, loaded.slot_s, loaded.road.logs_together), [log.name for log in logs]
        streets = recordings.streets_under(logs, Path(net), hints) if net else ()
    earlier: list[Drive] = []
    if learn_from:
        hints = recordings.for_earlier_drives(hints, beside_a_trace=bool(trace))
        earlier = recordings.load_drives(_paths(learn_from), "earlier drive log(s)", loaded, hints, warn)
        inputs["learn_from"] = [log.name for log in earlier]
    return Experiment(loaded, mobility, slots, inputs, tuple(earlier), streets, models)


def _check_together(
    hints: Hints, changes: Mapping[str, Any], trace: bool, drives: bool, learn_from: bool, sites: bool, net: bool
) -> None:
    if trace and drives:
        raise InputError("give a trace or drive logs, not both")
    if sites and not trace:
        raise InputError("--sites goes with a trace; the ring and drive logs bring their own")
    if (trace or drives) and "road.vehicles" in changes:
        raise InputError("a trace or a drive log brings its own vehicles, so their number cannot be set")
    needs: dict[str, object] = {"--net": net, "--window": hints.window, "--bbox": hints.bbox}
    if not learn_from:
        needs |= {"--columns": hints.columns, "--max-gap-s": hints.max_gap_s, "--fps": hints.fps}
        needs |= {"--row-s": hints.row_s, "--dates": hints.dates}
    for flag, given in needs.items():
        if given and not (trace or drives):
            raise InputError(f"{flag} goes with --trace or --drive")


def _paths(given: Sequence[str | Path] | Path) -> list[Path]:
    return [Path(given)] if isinstance(given, str | Path) else list(map(Path, given))
