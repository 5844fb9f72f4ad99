"""A scenario together with what moves its vehicles: the ring, a trace or measured drives."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from offloading.errors import InputError
from vehicle_sim.files.scenario_file import load_scenario
from vehicle_sim.files.table import Hints
from vehicle_sim.mobility import Mobility
from vehicle_sim.mobility.drives import Drive, Drives
from vehicle_sim.scenario import Scenario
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

    def road(self, seed: int) -> Road:
        return Road(self.scenario, seed, self.mobility, self.slots, self.earlier)

    def record(self) -> dict[str, Any]:
        """What a result says of the world that made it."""
        limit = {"slots": self.slots} if self.slots else {}
        return {"scenario": self.scenario.name, **self.inputs, **limit, "settings": self.scenario.settings()}


def load_experiment(
    scenario: str | Path = "city",
    changes: Mapping[str, Any] | None = None,
    *,
    trace: str | Path | None = None,
    sites: str | Path | None = None,
    drives: Sequence[str | Path] = (),
    learn_from: Sequence[str | Path] = (),
    hints: Hints | None = None,
    slots: int | None = None,
    warn: Callable[[str], object] = warnings.warn,
) -> Experiment:
    """The arguments match the flags --scenario, --set, --trace, --sites, --drive, --learn-from and --slots.

    `warn` is told of rows that were set aside or mended.
    """
    loaded, hints = load_scenario(scenario, changes), hints or Hints()
    if trace and drives:
        raise InputError("give a trace or drive logs, not both")
    if sites and not trace:
        raise InputError("--sites goes with --trace")
    if hints.columns and not (drives or learn_from):
        raise InputError("--columns goes with --drive")
    if (trace or drives) and "road.vehicles" in (changes or {}):
        raise InputError("a trace or a drive log brings its own vehicles, so their number cannot be set")
    inputs: dict[str, Any] = {name: value for name, value in (vars(hints) | {"changes": changes}).items() if value}
    earlier = tuple(_read_logs(learn_from, "earlier drive log(s)", loaded, hints, warn)) if learn_from else ()
    if earlier:
        inputs["learn_from"] = [log.name for log in earlier]
    # The readers are imported late, because the ring needs none of their libraries.
    if trace:
        from vehicle_sim.files.trace_file import read_trace

        mobility = read_trace(Path(trace), loaded, hints, Path(sites) if sites else None)
        _summarise(Path(trace).name, [mobility.counts], warn)
        inputs |= {"trace": Path(trace).name} | ({"sites": Path(sites).name} if sites else {})
        return Experiment(loaded, mobility, slots, inputs, earlier)
    if drives:
        logs = _read_logs(drives, "drive log(s)", loaded, hints, warn)
        inputs["drives"] = [log.name for log in logs]
        return Experiment(loaded, Drives(logs, loaded.slot_s), slots, inputs, earlier)
    return Experiment(loaded, None, slots, inputs, earlier)


def _read_logs(
    paths: Sequence[str | Path], what: str, scenario: Scenario, hints: Hints, warn: Callable[[str], object]
) -> list[Drive]:
    from vehicle_sim.files.drive_log import read_drives

    files = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    logs = read_drives(files, hints, scenario.profile.radio.rsu_bandwidth_mhz, warn)
    _summarise(f"{len(logs)} {what}", [log.counts for log in logs], warn)
    return logs


def _summarise(what: str, counts: Sequence[Mapping[str, int]], warn: Callable[[str], object]) -> None:
    totals = {rule: sum(each.get(rule, 0) for each in counts) for each in counts for rule in each}
    if used := [f"{rule}: {count:,}" for rule, count in totals.items() if count]:
        warn(f"{what}: {'; '.join(used)}")
