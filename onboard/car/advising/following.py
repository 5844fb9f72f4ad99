"""From the twin's plan to advice for one call, allowing for the vehicle's own calls under way and its last results.

docs/real-vehicle.md has the rules.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from offloading.model.spread import P90, expected_excess, patience_s
from onboard.car.calls import ENCODED, IN_THE_CAR, LIGHT, Advice, Kind, Way
from onboard.car.reaching.routes import Route
from onboard.car.results import LOAD_LASTS_S, Results
from twin_api.answers import Plan, PlannedOption

_CAR = Way("local", None, None)
_NO_PLAN = Plan(0, [], 0, False, delay_price=1, late_price=5, quality_first=True)
_UNPLANNED_SPREAD, _LEAST_SPREAD = 0.25, 0.08
_ON_TIME_RISK, _CLEARLY = 0.1, 0.05
"""As in the twin's own choice."""


class Asking(NamedTuple):
    """One call, and all that bears on it."""

    kind: Kind
    size_mb: float
    encoded_mb: float
    routes: Sequence[Route]
    under_way: Sequence[Advice]
    results: Results
    can_use_car: bool
    now: float


@dataclass
class Outlook:
    """Of one option, for this call."""

    way: Way
    variant: str | None
    quality: float
    upload_s: float
    latency_s: float
    spread: float
    risk: float
    other_cost: float
    cost: float = 0.0

    @property
    def slow_s(self) -> float:
        return self.latency_s * math.exp(P90 * self.spread)


class Following:
    """One plan, as it was asked for at `asked_at` for calls of `size_mb`; or none."""

    def __init__(self, plan: Plan | None = None, size_mb: float = 1.0, asked_at: float = -math.inf) -> None:
        self.plan, self._size_mb, self.asked_at = plan or _NO_PLAN, size_mb, asked_at
        self._planned = {(Way(each.target, each.server, each.link), each.variant): each for each in self.plan.options}
        self._preferred = list(self._planned)[self.plan.preferred] if self._planned else None

    def is_fresh(self, now: float) -> bool:
        return now < self.asked_at + self.plan.lasts_s

    def choose(self, call: Asking) -> tuple[Advice, Advice | None, float]:
        """The advice; and the best race on another link, with the share of the call's cost that it would save."""
        car, outlooks = self._outlooks(call, is_corrected=True)
        if car is None:
            return IN_THE_CAR, None, 0.0
        best = self._best(call, [*outlooks, *[car] * (call.can_use_car or not outlooks)])
        if best is car:
            return IN_THE_CAR, None, 0.0
        others = [each for each in outlooks if each.way.link != best.way.link and each.quality >= best.quality]
        gain, backup = max(
            ((self._gain(best, each), each) for each in others), key=lambda pair: pair[0], default=(0, None)
        )
        return _advice(call, best, car), _advice(call, backup, car) if backup else None, gain / (best.cost or math.inf)

    def _best(self, call: Asking, outlooks: list[Outlook]) -> Outlook:
        """The policy's option keeps the lead that the twin gave it, until this vehicle's own news outweighs that."""
        outlooks, lead = self._of_best_quality(call, outlooks), 1.0
        preferred = next((each for each in outlooks if (each.way, each.variant) == self._preferred), None)
        if preferred:
            car, planned = self._outlooks(call, is_corrected=False)
            costs = {(each.way, each.variant): each.cost for each in [*planned, *filter(None, [car])]}
            rivals = [costs[key] for each in outlooks if (key := (each.way, each.variant)) in costs]
            lead = (1 - _CLEARLY) * min(rivals) / (costs[preferred.way, preferred.variant] or math.inf)
        return min(outlooks, key=lambda each: each.cost * (lead if each is preferred else 1))

    def _of_best_quality(self, call: Asking, outlooks: list[Outlook]) -> list[Outlook]:
        on_time = [
            each.quality for each in outlooks if each.slow_s <= call.kind.deadline_s and each.risk <= _ON_TIME_RISK
        ]
        if not (self.plan.quality_first and on_time):
            return outlooks
        return [each for each in outlooks if each.quality == max(on_time)]

    def _outlooks(self, call: Asking, is_corrected: bool) -> tuple[Outlook | None, list[Outlook]]:
        """Of the car, which is None until it has been measured, and of each offload that anything is known of."""
        if (car := self._in_car(call, is_corrected)) is None:
            return None, []
        variants = [None, *[ENCODED] * (call.kind.encoded_quality is not None)]
        found = (self._offloaded(call, route, variant, is_corrected) for route in call.routes for variant in variants)
        outlooks = list(filter(None, found))
        for each in (car, *outlooks):
            again_s = each.latency_s + car.latency_s
            each.cost = each.other_cost + self._price(call, each.latency_s, each.spread)
            each.cost += (
                each.risk * (self._price(call, again_s, car.spread) + car.other_cost - each.cost) if each.risk else 0
            )
        return car, outlooks

    def _in_car(self, call: Asking, is_corrected: bool) -> Outlook | None:
        quality, measured_s = call.kind.light_quality, call.results.in_car_s.get(call.kind.model)
        variant = None if quality is None else LIGHT
        planned = self._planned.get((_CAR, variant))
        if measured_s is None:
            return None
        run_s = planned.run_s if planned and not is_corrected else measured_s
        run_s *= 1 + sum(each.target == "local" for each in call.under_way) * is_corrected
        spread, other_cost = (planned.spread, planned.other_cost) if planned else (_LEAST_SPREAD, 0.0)
        return Outlook(_CAR, variant, 1.0 if quality is None else quality, 0.0, run_s, spread, 0.0, other_cost)

    def _offloaded(self, call: Asking, route: Route, variant: str | None, is_corrected: bool) -> Outlook | None:
        way, model = route.way, call.kind.model
        planned, run = self._planned.get((way, variant)), call.results.runs_s.get((model, way.server, variant))
        if variant and not route.decodes(model):
            return None
        if planned is None:
            if run is None or way not in call.results.tried_at or not is_corrected:
                return None
            planned = PlannedOption(*way, variant, 0.0, run.value, _UNPLANNED_SPREAD, 0.0, 0.0)
        upload_s, run_s = planned.upload_s * call.size_mb / self._size_mb, planned.run_s
        spread, risk = planned.spread, planned.failure_risk
        if is_corrected:
            if rate := call.results.seconds_a_mb.get(way.link):
                weight = rate.weight(call.now) if upload_s else 1.0
                upload_s = (
                    upload_s ** (1 - weight) * (rate.value * (call.encoded_mb if variant else call.size_mb)) ** weight
                )
                spread = max(spread * math.sqrt(1 - weight**2 / 2), _LEAST_SPREAD)
            heard = max((each for each in call.routes if each.way[:2] == way[:2]), key=lambda each: each.heard_at)
            weight = math.exp((heard.heard_at - call.now) / LOAD_LASTS_S)
            alone_s = run.value if run else run_s
            own = sum(each.way[:2] == way[:2] for each in call.under_way) if heard.wait_s else 0
            run_s += weight * (alone_s + heard.wait_s - run_s) + own * min(alone_s, heard.wait_s)
            upload_s *= 1 + sum(each.link == way.link for each in call.under_way) * upload_s / (
                upload_s + run_s + route.rtt_s
            )
            risk = max(risk, math.exp((call.results.failed_at.get(way, -math.inf) - call.now) / LOAD_LASTS_S))
        quality = (call.kind.encoded_quality or 0.0) if variant else 1.0
        return Outlook(
            way, variant, quality, upload_s, upload_s + run_s + route.rtt_s, spread, risk, planned.other_cost
        )

    def _price(self, call: Asking, latency_s: float, spread: float) -> float:
        late_s = expected_excess(latency_s, spread, call.kind.deadline_s)
        return self.plan.delay_price * latency_s + self.plan.late_price * late_s

    def _gain(self, chosen: Outlook, other: Outlook) -> float:
        """The price of E[max(T1 - T2, 0)], with both times' doubt laid on the first, less what the second costs."""
        sooner_s = expected_excess(chosen.latency_s, math.hypot(chosen.spread, other.spread), other.latency_s)
        return self.plan.delay_price * (1 - other.risk) * (sooner_s + chosen.risk * chosen.latency_s) - other.other_cost


def _advice(call: Asking, outlook: Outlook, car: Outlook) -> Advice:
    give_up_s = patience_s(outlook.slow_s, car.slow_s, car.latency_s, call.kind.deadline_s)
    target, server, link = outlook.way
    return Advice(
        target,
        server,
        give_up_s,
        variant=outlook.variant,
        link=link,
        upload_s=outlook.upload_s,
        slow_after_s=outlook.slow_s,
    )
