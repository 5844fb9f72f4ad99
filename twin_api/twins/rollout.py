"""Which policy is live and which runs in its shadow, on every replica.

One hash holds it all: `format`, `promoted` (versions, the live one last), `shadow`, the shadow's sums, and
each file under `file:VERSION`. Replicas read it a few times a second.
"""

import asyncio
import logging
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module

import numpy as np

from offloading.arrays import Ints
from offloading.classic.situation import Situation
from offloading.errors import PolicyError
from offloading.model.actions import NO_ACTION
from offloading.policies.policy import Policy
from offloading.policies.policy_file import policy_from_onnx
from offloading.policies.policy_trial import try_apart
from twin_api.answers import PolicyStatus, Shadow
from twin_api.problems import problem
from twin_api.store import keys
from twin_api.store.database import Database, Script

_SUMS = ("decisions", "failures", "agreed", "cost", "live_cost")
_KEPT_PROMOTIONS = 10
_MOST_COMPARISONS_WAITING = 8
"""A shadow that cannot keep up is compared on a sample of the decisions."""

_CHANGE = Script(f"""
local key, change, version = KEYS[1], ARGV[1], ARGV[2]
local shadow, promoted = redis.call('HGET', key, 'shadow') or '', {{}}
for each in string.gmatch(redis.call('HGET', key, 'promoted') or '', '%S+') do table.insert(promoted, each) end
if change == 'shadow' then
  shadow = version
  if version ~= '' then redis.call('HSET', key, 'file:' .. version, ARGV[3]) end
elseif change == 'promote' then
  if shadow == '' then return {{'no_shadow'}} end
  table.insert(promoted, shadow)
  if #promoted > {_KEPT_PROMOTIONS} then table.remove(promoted, 1) end
  shadow = ''
elseif table.remove(promoted) == nil then
  return {{'nothing_to_roll_back'}}
end
redis.call('HSET', key, 'format', 1, 'shadow', shadow, 'promoted', table.concat(promoted, ' '))
redis.call('HDEL', key, '{"', '".join(_SUMS)}')
local used = ' ' .. shadow .. ' ' .. table.concat(promoted, ' ') .. ' '
for _, field in ipairs(redis.call('HKEYS', key)) do
  local held = string.match(field, '^file:(.*)')
  if held and not string.find(used, ' ' .. held .. ' ', 1, true) then redis.call('HDEL', key, field) end
end
return {{''}}
""")

_ADD_AND_READ = Script(f"""
local key = KEYS[1]
if redis.call('HGET', key, 'shadow') == ARGV[1] then
  for i = 2, #ARGV, 2 do redis.call('HINCRBYFLOAT', key, ARGV[i], ARGV[i + 1]) end
end
return {{redis.call('HMGET', key, 'promoted', 'shadow', '{"', '".join(_SUMS)}')}}
""")

log = logging.getLogger("roadtwin")


class Rollout:
    def __init__(self, database: Database, started_with: Policy) -> None:
        self._database, self._started_with = database, started_with
        self.live = started_with
        self.shadow: Policy | None = None
        self._loaded: dict[str, Policy | None] = {}
        self._unsent: Counter[str] = Counter()
        self._sums = dict.fromkeys(_SUMS, 0.0)
        self._lock = asyncio.Lock()
        self._comparer, self._comparisons = ThreadPoolExecutor(1, "shadow"), 0
        # Now, not at the first upload: importing these stops every thread for longer than Redis may be silent.
        for library in ("onnx", "onnxruntime"):
            import_module(library)

    def status(self) -> PolicyStatus:
        live, sums, shadow = self.live.in_real_time, self._sums, None
        if self.shadow:
            means = [sums[name] / sums["decisions"] if sums["decisions"] else None for name in _SUMS[2:]]
            shadow = Shadow(
                self.shadow.name, self.shadow.version, int(sums["decisions"]), int(sums["failures"]), *means
            )
        promoted = self.live is not self._started_with
        return PolicyStatus(live.name, live.version, "promoted" if promoted else "started", dict(live.metadata), shadow)

    def compare(self, situation: Situation, live_actions: Ints) -> None:
        """Let the shadow policy decide too, in another thread, so that the live decisions never wait for it."""
        if self.shadow is None or self._comparisons >= _MOST_COMPARISONS_WAITING:
            return
        self._comparisons += 1
        loop = asyncio.get_running_loop()
        sums = loop.run_in_executor(self._comparer, _differences, self.shadow, situation, live_actions.copy())
        sums.add_done_callback(partial(self._add, self.shadow))

    async def upload(self, model: bytes) -> PolicyStatus:
        """Make a policy file the shadow, once it has loaded and decided in time in a process of its own."""
        try:
            version = await asyncio.to_thread(try_apart, model, "the upload")
        except PolicyError as error:
            raise problem("invalid_policy", str(error)) from None
        return await self._change("shadow", version, model)

    async def remove_shadow(self) -> PolicyStatus:
        return await self._change("shadow")

    async def promote(self) -> PolicyStatus:
        return await self._change("promote")

    async def roll_back(self) -> PolicyStatus:
        return await self._change("roll back")

    async def sync(self) -> PolicyStatus:
        """Send this replica's sums, and take up any change. The old policy serves while a new one loads."""
        async with self._lock:
            unsent, self._unsent = self._unsent, Counter()
            arguments = [
                self.shadow.version if self.shadow else "-",
                *(part for pair in unsent.items() for part in pair),
            ]
            ((promoted, shadow, *sums),) = await self._database.run(_ADD_AND_READ, [((keys.POLICY,), arguments)])
            live_version = (promoted or b"").decode().rpartition(" ")[2]
            shadow_version = (shadow or b"").decode()
            self._loaded = {version: await self._load(version) for version in (live_version, shadow_version) if version}
            live = (self._loaded[live_version] or self.live) if live_version else self._started_with
            if live is not self.live:
                log.warning(
                    "policy changed",
                    extra={"fields": {"from": self.live.name, "to": live.name, "version": live.version}},
                )
            if self.shadow is not self._loaded.get(shadow_version):
                self._unsent.clear()
            self.live, self.shadow = live, self._loaded.get(shadow_version)
            self._sums = {name: float(value or 0) for name, value in zip(_SUMS, sums, strict=True)}
        return self.status()

    def _add(self, shadow: Policy, sums: "asyncio.Future[dict[str, float]]") -> None:
        self._comparisons -= 1
        if shadow is self.shadow and not sums.cancelled():
            self._unsent.update(sums.result())

    async def _change(self, change: str, version: str = "", model: bytes = b"") -> PolicyStatus:
        (refusal,) = await self._database.run(_CHANGE, [((keys.POLICY,), (change, version, model))])
        if refusal:
            raise problem(refusal.decode(), f"There is nothing to {change}")
        return await self.sync()

    async def _load(self, version: str) -> Policy | None:
        if version in self._loaded:
            return self._loaded[version]
        model = await self._database.call("HGET", keys.POLICY, f"file:{version}")
        try:
            return await asyncio.to_thread(policy_from_onnx, model or b"", f"stored policy {version}", budgeted=True)
        except PolicyError as error:
            log.error("stored policy unusable", extra={"fields": {"cause": str(error)}})
            return None


def _differences(shadow: Policy, situation: Situation, live_actions: Ints) -> dict[str, float]:
    """What one batch adds to the shadow's sums."""
    try:
        actions = shadow.decide(situation).actions
    except PolicyError:
        return {"failures": len(situation)}
    estimates, profile = situation.estimates, situation.profile
    rows = np.flatnonzero(live_actions != NO_ACTION)
    penalties = profile.handover_penalty * estimates.handover_risk.T + profile.late_penalty * estimates.late_slots.T
    cost = estimates.cost + penalties.T
    return {
        "decisions": len(rows),
        "agreed": int((actions == live_actions)[rows].sum()),
        "cost": float(cost[rows, actions[rows]].sum()),
        "live_cost": float(cost[rows, live_actions[rows]].sum()),
    }
