"""Figures at the very ends of what the messages allow hurt neither the other vehicles nor what is stored."""

import json

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from offloading import Policy, Profile
from offloading.classic.experience import Experience
from offloading.classic.experience.table import CHANGE, Sums
from tests.samples import report, task
from twin_api import BatchDecide, messages

TINY = (5e-324, 2.3e-308, 1e-50, 1e-40, 1e-9)


def extreme(kind, rng):
    """A value of a message's type, with each number at or near one of its bounds, or else ordinary."""
    info = msgspec.inspect

    def pick(*values):
        return values[rng.integers(len(values))]

    match kind:
        case info.StructType():
            given = [field for field in kind.fields if field.required or field.name == "size_mb" or rng.random() < 0.7]
            return {field.name: extreme(field.type, rng) for field in given}
        case info.UnionType():
            return extreme(pick(*(each for each in kind.types if not isinstance(each, info.NoneType))), rng)
        case info.Metadata():
            return extreme(kind.type, rng)
        case info.VarTupleType():
            return [extreme(kind.item_type, rng) for _ in range(rng.integers(3))]
        case info.FloatType():
            least = 0 if kind.ge is None else kind.ge
            values = [each for each in (*TINY, 0.1, 5, 30) if least <= each <= kind.le]
            return pick(*values, kind.le, kind.le, *([] if kind.ge is None else [kind.ge]))
        case info.IntType():
            return pick(0, 0, 0, kind.le)
        case info.LiteralType():
            return pick(*kind.values)
    return {info.StrType: pick("a", "b"), info.BoolType: pick(True, False), info.DictType: {}}[type(kind)]


def valid(message, rng):
    kind = msgspec.inspect.type_info(message)
    while True:
        try:
            return msgspec.convert(extreme(kind, rng), message)
        except msgspec.ValidationError:
            continue


def extreme_settings(model, rng):
    values = {}
    for name, field in model.model_fields.items():
        if bounds := [getattr(each, "ge", None) or getattr(each, "le", 0) for each in field.metadata]:
            values[name] = float(rng.choice([*bounds, field.default or bounds[0]]))
        else:
            values[name] = rng.random() < 0.5 if field.annotation is bool else extreme_settings(field.annotation, rng)
    return values


def odd_vehicle(name, second, rng):
    link, server = replace(valid(messages.Link, rng), cell=None), valid(messages.Server, rng)
    telemetry = messages.Telemetry(
        second,
        rsu=valid(messages.Rsu, rng),
        base_station=valid(messages.BaseStation, rng),
        queue=valid(messages.Queue, rng),
        links=(link if server.vehicle else valid(messages.Link, rng),),
        attempts=tuple(valid(messages.Attempt, rng) for _ in range(rng.integers(3))) or None,
        servers=(replace(server, via=link.id) if server.vehicle else server,) * int(rng.integers(2)),
        arrivals=int(rng.choice([0, 10**6])),
        battery_j=1e12,
    )
    while True:
        try:
            telemetry = msgspec.structs.replace(telemetry, location=valid(messages.Location, rng))
            break
        except ValueError:  # Not in the RSU's form.
            continue
    telemetry.outcomes = tuple(valid(messages.Outcome, rng) for _ in "ab")
    telemetry.outcomes[0].task_id, telemetry.outcomes[0].attempt, telemetry.outcomes[0].task = second - 1, 0, None
    telemetry.outcomes[1].task_id = f"undecided-{second}"
    if rng.random() < 0.5:  # As it was decided, so that it teaches.
        telemetry.outcomes[0].target = telemetry.outcomes[0].server = None
        telemetry.outcomes[0].link = telemetry.outcomes[0].variant = None
    return BatchDecide(msgspec.structs.replace(valid(messages.Task, rng), id=second), telemetry=telemetry, id=name)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [1000, 1001])
def test_extreme_figures_leave_every_answer_finite_and_the_export_readable(twins, seed):
    rng, names = np.random.default_rng(seed), [f"odd-{number}" for number in range(60)]
    for name in names[::2]:
        values = extreme_settings(Profile, rng)
        values["weights"]["delay"], values["step_s"] = 1, min(values["step_s"], values["slot_s"])
        twins.set_profile(name, Profile(**values))
    for second in range(1, 12):
        sound = BatchDecide(task(second), telemetry=report(second), id="sound")
        results = twins.batch(
            decisions=[sound, *(odd_vehicle(name, second, rng) for name in names)], explain=True
        ).decisions
        # The client refuses a null where a number belongs, which is how JSON has one that is not finite.
        seen = {each.problem.field if each.problem else each.result.degraded for each in results}
        assert seen <= {None, "battery_j", "task", "task.upload_only"}
    assert twins.experience().outcomes > 200
    export = b"".join(twins.export_twins())
    rows = [row for line in export.splitlines() for row in json.loads(line).get("experience", {}).get("rows", [])]
    assert (len(rows) > 100, [row for row in rows if isinstance(row, list) and None in row[-1]]) == (True, [])
    assert twins.import_twins(export, replace=True).imported == 61


def test_a_policy_with_no_answer_for_one_vehicle_still_decides_the_rest_of_its_batch(serve):
    twins = serve(Policy("picky", "1", lambda batch: np.where(batch.task.size_mb > 2, np.nan, 2)))
    asked = [BatchDecide(task(size_mb=size_mb), telemetry=report(), id=f"{size_mb}") for size_mb in (1, 3, 2)]
    decisions = [each.result for each in twins.batch(decisions=asked).decisions]
    assert [(each.policy.name, each.degraded, each.target) for each in decisions] == [
        ("picky", None, "cloud"),
        ("greedy", "policy_failed", "mec"),
        ("picky", None, "cloud"),
    ]


def test_the_table_takes_no_sum_that_is_not_finite():
    table, sums = Experience().table, np.ones((len(Sums._fields), 2))
    sums[1, 0] = np.nan
    table.apply(np.array([((0, 0, name, 0), 0, sums[:, name - 1]) for name in (1, 2)], dtype=CHANGE))
    assert table.rows()["label"]["name"].tolist() == [2]
