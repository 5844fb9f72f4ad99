"""Earlier drives, told to a live service: each row of a log is a report with the uploads that were made there."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from offloading.model.profile import Profile
from twin_api.client import TwinClient
from twin_api.messages import MAX_ID_LENGTH, BaseStation, BatchReport, Location, Outcome, Rsu, Task, Telemetry
from twin_api.problems import Problem
from vehicle_sim.mobility import Modem
from vehicle_sim.mobility.drives import Drive
from vehicle_sim.scenario import Scenario
from vehicle_sim.world.arrivals import upload_sizes_mb

_LOGS_AT_ONCE = 500


def readings(modem: Modem, row: int, network: str) -> dict[str, Any]:
    """A link's fields for what the modem shows, within what the service accepts."""
    snr_db, rsrp_dbm = (None if math.isnan(each[row]) else float(each[row]) for each in (modem.snr_db, modem.rsrp_dbm))
    return {"snr_db": snr_db, "rsrp_dbm": rsrp_dbm, "network": network[:MAX_ID_LENGTH] or None}


def served(profile: Profile, scenario: Scenario) -> Profile:
    """What a twin is given. Under the real-time rules it decides over options."""
    return profile.model_copy(update={"continuous": True}) if scenario.real_time else profile


def tell_earlier(client: TwinClient, drives: Sequence[Drive], scenario: Scenario, prefix: str) -> None:
    """The twins that carry the logs are deleted again. What they taught stays."""
    for first in range(0, len(drives), _LOGS_AT_ONCE):
        some = enumerate(drives[first : first + _LOGS_AT_ONCE], start=first)
        logs = {f"{prefix}earlier-{number}": _reports(drive, number, scenario) for number, drive in some}
        for name in logs:
            client.set_profile(name, served(scenario.profile, scenario))
        while batch := [BatchReport(name, report) for name, log in logs.items() if (report := next(log, None))]:
            if refusal := next((each.problem for each in client.batch(batch).reports if each.problem), None):
                raise Problem(refusal)
        for name in logs:
            client.delete(name)


def _reports(drive: Drive, number: int, scenario: Scenario) -> Iterator[Telemetry]:
    modem = drive.modem()
    for row, size_mb in enumerate(upload_sizes_mb(drive, scenario).tolist()):
        if (rate_mbps := float(drive.uplink_mbps[row])) <= 0:
            continue
        place = Location(float(drive.x_m[row]), float(drive.y_m[row]))
        if not math.isnan(modem.lat[row]):
            place = Location(lat=float(modem.lat[row]), lon=float(modem.lon[row]))
        cell, link = f"earlier{number}-cell{drive.cell[row]}", readings(modem, row, drive.network)
        task, upload_s = Task(size_mb=size_mb, gigacycles=1), size_mb * 8 / rate_mbps
        outcomes = (
            Outcome(row, 0, target="mec", upload_s=upload_s, task=task),
            Outcome(row, 1, target="cloud", upload_s=upload_s, task=task),
        )
        time_s = float(drive.time_s[row] - drive.time_s[0])
        if scenario.real_time:  # There a log is one cellular link.
            yield Telemetry(time_s, place, base_station=BaseStation(cell, **link), outcomes=outcomes[1:])
        else:
            yield Telemetry(
                time_s, place, rsu=Rsu(cell, **link), base_station=BaseStation(cell, **link), outcomes=outcomes
            )
