"""A decided question's options, as a plan that its vehicle can follow by itself."""

from collections.abc import Callable

import numpy as np

from offloading.decide import Table
from offloading.model.actions import Target
from offloading.model.options import ALLOWED
from twin_api.answers import Plan, PlannedOption

LASTS_S = 10.0
"""About as long as a moving vehicle's rate is like itself."""

Names = tuple[Target, str | None, str | None, str | None]


def plan_of(table: Table, number: int, names_of: Callable[[int], Names], is_firm: bool) -> Plan:
    first, profile = int(table.offsets[number]), table.batch.profiles[number]
    candidates = table.candidates[first : table.offsets[number + 1]]
    allowed = np.flatnonzero(candidates["estimate"]["ruled_out"] == ALLOWED)
    candidates = candidates[allowed]
    estimates = candidates["estimate"]
    delay_price, late_price = (float(profile[name] / profile["slot_s"]) for name in ("delay_weight", "late_penalty"))
    other_cost = (
        candidates["cost_without_rerun"] - delay_price * estimates["service_s"] - late_price * estimates["late_s"]
    )
    figures = [
        *(estimates[name] for name in ("upload_s", "run_s", "spread", "failure_risk")),
        other_cost.round(9).clip(0),
    ]
    options = [
        PlannedOption(*names_of(first + place), *(float(f"{each:.3g}") for each in row))
        for place, row in zip(allowed.tolist(), np.transpose(figures).tolist(), strict=True)
    ]
    preferred = int(np.argmax(candidates["probability"]))
    return Plan(LASTS_S, options, preferred, is_firm, delay_price, late_price, not profile["quality_penalty"])
