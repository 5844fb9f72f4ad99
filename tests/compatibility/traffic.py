"""Requests as plain JSON, with the fields of the latest release: a method, a path and a body."""

from urllib.parse import quote

import numpy as np

STEADY = {"stale_after_s": 1e9, "neighbour_ttl_s": 1e9, "redis_timeout_s": 30}
"""Settings under which no answer depends on the clock."""

PROFILE = {
    "cpu_ghz": 12,
    "compute_power_w": 9,
    "transmit_power_w": 1,
    "queue_mb": 30,
    "battery_j": 9000,
    "slot_s": 0.25,
    "step_s": 0.05,
    "continuous": True,
    "waiting_is_delay": False,
    "weights": {"delay": 0.5, "energy": 0.3, "rent": 0.1},
    "penalties": {"late_per_slot": 4, "drop_per_mb": 6, "handover": 15},
    "cloud": {"cpu_ghz": 90, "price_per_mb": 0.5, "price_per_gigacycle": 2, "price_exponent": 1.1},
    "radio": {"rsu_bandwidth_mhz": 20, "base_station_bandwidth_mhz": 10, "noise_dbm": -110},
}
_MODEM = {"rsrp_dbm": -95.0, "rsrq_db": -11.0, "network": "net"}
_TASK = {"id": "t", "size_mb": 1.2, "gigacycles": 5.0}
_FULL_TASK = {"id": 7, "size_mb": 0.2, "gigacycles": 2, "deadline_s": 1, "arrived_s": 0.5, "kind": "k", "result_mb": 1}
_VARIED_TASK = _TASK | {
    "variants": [
        {"name": "jpeg", "quality": 0.9, "where": "server", "size_mb": 0.1, "result_mb": 0.01},
        {"name": "small", "quality": 0.6, "where": "car", "gigacycles": 1, "kind": "small"},
    ]
}
_SPELLED_OUT_TASK = _TASK | {"deadline_s": 4.0, "arrived_s": None, "kind": None, "result_mb": 0.0, "wait_s": 0}
_LOG = {"size_mb": 5, "upload_only": True, "wait_s": 60, "via": ["lte"]}
_MEASURED = {"latency_s": 0.4, "energy_j": 0.1, "rent": 0.2, "cost": 1.5, "missed_deadline": True}

REPORTS = {
    "first-fields": {
        "location": {"x_m": 112, "y_m": 0, "speed_mps": 10, "heading_deg": 90},
        "rsu": {"id": "r", "uplink_mbps": 120, "x_m": 125, "y_m": 0, "radius_m": 25, "capacity_ghz": 30},
        "base_station": {"id": "b", "snr_db": 30, "rtt_s": 0.05},
        "queue": {"length": 2, "size_mb": 3, "tasks": [_TASK]},
    },
    "defaults spelled out": {
        "location": {"x_m": 112, "y_m": 0},
        "rsu": {"id": "r", "snr_db": 25, "rtt_s": 0.0, "network": None},
        "base_station": {"id": "b", "uplink_mbps": 60, "rtt_s": 0.0},
        "queue": {"tasks": [_SPELLED_OUT_TASK]},
        "servers": [],
        "cloud": True,
    },
    "everything, ünïcode & all": {
        "location": {"lat": 51.5, "lon": 7.4, "speed_mps": 10, "heading_deg": 90},
        "trip": 3,
        "rsu": {"id": "r", "gain_db": -100, "lat": 51.5, "lon": 7.4, "radius_m": 80, "rtt_s": 0.01} | _MODEM,
        "base_station": {"id": "b", "gain_db": -105} | _MODEM,
        "battery_j": 800,
        "queue": {"length": 3, "size_mb": 4, "tasks": [_FULL_TASK, {"size_mb": 1, "kind": "k"}]},
        "arrivals": 2,
        "dropped": 1,
        "activity": {"state": "computing", "target": "mec", "site": "edge"},
        "extra": {"wipers": [1, {"on": True}]},
        "servers": [
            {"id": "edge", "via": "rsu", "capacity_ghz": 60, "rtt_s": 0.02},
            {"id": "far", "via": "base_station"},
        ],
        "cloud": False,
        "route": [{"lat": 51.5, "lon": 7.41, "in_s": 60}],
    },
    "options": {
        "links": [
            {"id": "lte", "cell": "b", "snr_db": 20, "rtt_s": 0.03, "price_per_mb": 0.01} | _MODEM,
            {"id": "wifi", "uplink_mbps": 90, "cloud": False},
            {"id": "spare", "gain_db": -110},
        ],
        "servers": [{"id": "depot", "via": ["lte", "wifi"]}, {"id": "kerb", "via": "wifi"}],
        "attempts": [{"state": "uploading", "target": "mec", "server": "depot", "link": "wifi"}],
        "queue": {"tasks": [_VARIED_TASK, {"size_mb": 50, "upload_only": True, "where": "server"}, _LOG]},
        "route": [{"x_m": 0, "y_m": 0, "in_s": 0, "speed_mps": 10, "heading_deg": 90}],
    },
    "helper": {
        "helps": True,
        "links": [{"id": "v2v", "uplink_mbps": 30, "range_m": 200}],
        "servers": [{"id": "options", "via": "v2v", "vehicle": True}],
        "attempts": [{"state": "computing", "target": "local", "elapsed_s": 0.2}],
        "queue": {"tasks": [_FULL_TASK]},
    },
    "unnamed-cells": {"rsu": {"id": None}, "base_station": {"id": None}, "queue": {"tasks": [_FULL_TASK]}},
}


def every_field():
    """Twins that between them use every field of every message, and every status of an outcome."""
    yield "PUT", "/twin/unreported", PROFILE
    yield "PUT", "/twin/first-fields", {"slot_s": 0.2}
    for name, report in REPORTS.items():
        path, task = f"/twin/{quote(name)}", report["queue"]["tasks"][0]
        for attempt in range(6):
            asked = {"task": task, "attempt": attempt, "plan": attempt == 5}
            yield "POST", f"{path}/decide", asked | {"telemetry": report | {"time_s": 1}}
        endings = [
            _MEASURED | {"target": "local"},
            {"status": "handover"},
            {"status": "failed", "target": "mec", "server": "edge", "latency_s": 0.1},
            {"status": "abandoned", "latency_s": 2, "upload_s": 0.3},
            {"target": "mec", "upload_s": 0.1, "run_s": 0.2, "task": _FULL_TASK},
        ]
        if name == "options":
            endings[-1] |= {"server": "depot", "link": "wifi", "variant": "jpeg", "task": _VARIED_TASK}
        outcomes = [{"task_id": task["id"], "attempt": attempt} | each for attempt, each in enumerate(endings)]
        yield "POST", f"{path}/telemetry", report | {"time_s": 2, "outcomes": outcomes}


def commute(profile, prefix, rounds=14):
    """Six vehicles pass two RSUs, and ask alone and together. One server is slow, and the last vehicle exaggerates.

    No request depends on an answer. The outcomes of the first and the last tasks are left for `late_outcomes`.
    """
    rng, names = np.random.default_rng(1000), [f"{prefix}-{number}" for number in range(6)]

    def draw(low, high):
        return round(float(rng.uniform(low, high)), 3)

    for number, name in enumerate(names):
        yield "PUT", f"/twin/{name}", profile | {"cpu_ghz": 6 + 3 * number}
    for turn in range(rounds):
        asked = []
        for number, name in enumerate(names):
            x_m = (9 * turn + 16 * number) % 100
            cell = {"id": f"{prefix}-rsu-{x_m // 50}", "x_m": x_m // 50 * 50 + 25, "y_m": 0, "radius_m": 25}
            task = {"id": turn, "size_mb": draw(0.1, 2.5), "deadline_s": draw(1, 4), "arrived_s": turn}
            task |= {"kind": "detect", "result_mb": 0.01} if number == 2 else {"gigacycles": draw(1, 10)}
            report = {
                "time_s": turn + 0.2,
                "location": {"x_m": x_m, "y_m": 0, "speed_mps": 9, "heading_deg": 90},
                "rsu": cell | {"uplink_mbps": draw(20, 200), "capacity_ghz": 30},
                "base_station": {"id": f"{prefix}-station", "snr_db": draw(10, 35), "network": prefix, "rtt_s": 0.03},
                "queue": {"length": 1 + turn % 3, "size_mb": 3, "tasks": [task]},
                "arrivals": turn % 2,
                "activity": {"state": ("idle", "uploading", "computing")[(turn + number) % 3], "target": "mec"},
            }
            if number in (3, 4):
                report["servers"] = [{"id": f"{prefix}-depot", "via": "base_station", "capacity_ghz": 80}]
            if turn > 1:
                slowdown = 20 if number == 5 else 2.5 if x_m >= 50 else 1
                times_s = {"upload_s": draw(0.05, 0.2), "run_s": slowdown * draw(0.15, 0.3)}
                ending = {"status": "handover"} if draw(0, 1) < 0.05 else times_s
                report["outcomes"] = [{"task_id": turn - 1} | ending]
            asked.append((name, report))
        if turn % 2:
            yield from (("POST", f"/twin/{name}/decide", {"telemetry": report}) for name, report in asked)
        else:
            yield "POST", "/twins/batch", {"decisions": [{"id": name, "telemetry": report} for name, report in asked]}


def late_outcomes(prefix, rounds=14):
    """After `commute`. Its reports name no link, so only what was stored with the decisions can make sense of these."""
    for name in (f"{prefix}-{number}" for number in range(6)):
        yield "POST", f"/twin/{name}/what-if", {"task": _TASK}
    for name in (f"{prefix}-{number}" for number in range(6)):
        outcomes = [{"task_id": task_id, "upload_s": 0.15, "run_s": 0.3} for task_id in (0, rounds - 1)]
        yield "POST", f"/twin/{name}/telemetry", {"time_s": 99, "outcomes": outcomes}
    yield "GET", "/experience", None


def spoiling():
    """What made commit e2dd026 store numbers that are not finite, beside three sound vehicles."""
    report = REPORTS["first-fields"] | {"time_s": 1}
    for name, size_mb in (("a", 1.2), ("b", 1.2), ("c", 1.2), ("odd", 1e-50)):
        task = _TASK | {"size_mb": size_mb}
        outcome = {"task_id": "done", "target": "mec", "upload_s": 0.2 * size_mb, "run_s": 0.5, "task": task}
        yield "POST", f"/twin/{name}/telemetry", report | {"outcomes": [outcome]}
    asked = [{"id": "odd", "task": _TASK | {"size_mb": 2.3e-308, "result_mb": 100}}, {"id": "a", "task": _TASK}]
    yield "POST", "/twins/batch", {"decisions": asked}


def send(http, requests):
    """Each request with its answer. The service has learned from each one before it gets the next."""
    exchanges = []
    for method, path, body in requests:
        response = http.request(method, path, json=body)
        assert response.is_success, response.text
        exchanges.append({"request": [method, path, body], "answer": response.json()})
        http.get("/experience?limit=1").raise_for_status()
    return exchanges
