"""Interpolation on each vehicle's own clock, against a plain version of it, in batches far smaller than the trace."""

import tracemalloc

import numpy as np
import pytest

from vehicle_sim import load_experiment
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.mobility import NONE, Sites, spill, trace, tracks
from vehicle_sim.mobility.coverage import SiteCoverage

CITY = BUILT_IN["city"]


@pytest.fixture
def little_memory(monkeypatch):
    for module, name, value in [
        (spill, "RUN_RECORDS", 40),
        (tracks, "RUN_RECORDS", 40),
        (spill, "_PAGE_RECORDS", 7),
        (trace, "_PAGE_LEGS", 9),
        (trace, "_STORED_SEAT_SLOTS", 0),
    ]:
        monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("seed", range(5))
def test_the_sort_on_disk_is_stable_and_never_parts_a_key(little_memory, seed):
    rng = np.random.default_rng(seed)
    records = np.rec.fromarrays([rng.integers(3**seed + 1, size=500), np.arange(500)], names="key,place")
    batches = list(spill.in_order(np.array_split(records, 23), lambda each: each["key"]))
    assert np.concatenate(batches).tolist() == sorted(records.tolist())
    assert sum(len(set(batch["key"])) for batch in batches) == len(set(records["key"]))


@pytest.mark.parametrize("seed", range(5))
def test_each_vehicle_is_where_its_own_rows_put_it_in_any_row_order(little_memory, seed):
    rng, each = np.random.default_rng(seed), []
    for vehicle, (step_s, count) in enumerate([(0.1, 150), (1, 30), (7, 9), (30, 4), (0.5, 20)]):
        steps_s = step_s * rng.uniform(0.6, 1.4, count)
        rows = np.zeros(count, tracks.ROW)
        rows["vehicle"], rows["time_s"] = vehicle, vehicle + np.cumsum(steps_s) - steps_s[0]
        rows["x"], rows["y"] = np.cumsum(rng.uniform(-20, 20, (2, count)) * steps_s, axis=1)
        each.append(rows)
    shuffled = np.array_split(rng.permutation(np.concatenate(each)), 11)
    made = trace.Trace(lambda: shuffled, "abcde", CITY)
    trip, x_m, y_m = (np.concatenate([block[field] for block in made.blocks(None)]) for field in range(3))
    assert [made.vehicle_id(number) for number in range(made.trips)] == list("abcde")
    for number, rows in enumerate(each):
        slot, seat = np.nonzero(trip == number)
        assert list(slot) == list(range(*np.ceil(rows["time_s"][[0, -1]] / 0.2 - 1e-6).astype(int)))
        assert x_m[slot, seat] == pytest.approx(np.interp(slot * 0.2, rows["time_s"], rows["x"]), abs=1e-3)
    squares = {
        (x // 50 * 50 + 25, y // 50 * 50 + 25) for x, y in zip(x_m[trip != NONE], y_m[trip != NONE], strict=True)
    }
    assert set(zip(made.rsus.x_m, made.rsus.y_m, strict=True)) == squares


def test_the_nearest_site_that_reaches_serves_among_many_radii():
    rng = np.random.default_rng(1)
    (x_m, y_m), points_m = rng.uniform(0, 1000, (2, 200)), rng.uniform(-300, 1300, (2, 500))
    radius_m = rng.choice([5, 20, 250], 200, p=[0.6, 0.37, 0.03])
    distance_m = np.hypot(points_m[0, :, None] - x_m, points_m[1, :, None] - y_m)
    distance_m[distance_m > radius_m] = np.inf
    expected = np.where(np.isinf(distance_m).all(axis=1), NONE, distance_m.argmin(axis=1))
    assert list(SiteCoverage(Sites(range(200), x_m, y_m, radius_m)).nearest(*points_m)) == list(expected)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    from vehicle_sim.files import traces
    from vehicle_sim.files.table import delimited
    from vehicle_sim.files.traces import units

    for module, name in [(spill, "RUN_RECORDS"), (tracks, "RUN_RECORDS"), (units, "_SAMPLE_ROWS")]:
        monkeypatch.setattr(module, name, 3000)
    for module, name in [(traces, "BATCH_ROWS"), (delimited, "BATCH_ROWS"), (trace, "_PAGE_LEGS")]:
        monkeypatch.setattr(module, name, 300)
    monkeypatch.setattr(trace, "_STORED_SEAT_SLOTS", 0)
    monkeypatch.setattr(spill, "_PAGE_RECORDS", 30)

    def peak_bytes(seconds):
        rows = (f"{car},{s},{300 * car},{10 * abs(s % 20 - 10)}\n" for car in range(50) for s in range(seconds))
        (tmp_path / "trace.csv").write_text("id,time,x,y\n" + "".join(rows))
        tracemalloc.start()
        try:
            assert load_experiment(trace=tmp_path / "trace.csv").mobility.slots == 5 * (seconds - 1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(10)
    assert peak_bytes(600) < 1.4 * peak_bytes(150)
