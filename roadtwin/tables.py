"""Results as text and as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

from vehicle_sim import Result

_HEADER = (
    "policy",
    "score",
    "±95%",
    "cost",
    "mean s",
    "p95 s",
    "energy J",
    "rent",
    "missed",
    "dropped",
    "handovers",
    "local",
    "mec",
    "cloud",
)


def results_table(results: Sequence[Result]) -> str:
    rows = [_HEADER, *map(_row, results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    unfinished = [
        f"{result.policy} {result.tasks['left_behind']:,}" for result in results if result.tasks["left_behind"]
    ]
    if unfinished:
        lines.append(
            f"Tasks left behind by departing vehicles, of {results[0].tasks['arrived']:,}: {', '.join(unfinished)}"
        )
    return "\n".join(lines)


def heading(record: dict[str, Any], seeds: Sequence[int]) -> str:
    source = f" on {record['trace']}" if "trace" in record else ""
    source += f" on {len(record['drives'])} drive log(s)" if "drives" in record else ""
    source += "".join(f", {key}={value}" for key, value in record.get("changes", {}).items())
    in_a_row = len(seeds) > 2 and list(seeds) == list(range(seeds[0], seeds[-1] + 1))
    listed = f"{seeds[0]}-{seeds[-1]}" if in_a_row else ",".join(map(str, seeds))
    what = f"{record['scenario']}{source}, seed{'s' * (len(seeds) > 1)} {listed}"
    return f"{what}. Figures are per task; a lower score is better."


def as_json(value: Any) -> str:
    """NaN and infinity, which JSON lacks, become null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [finite(each) for each in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value))


def _row(result: Result) -> tuple[str, ...]:
    def number(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.3f}" if value < 100 else f"{value:.0f}"

    def share(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.1%}"

    numbers = (
        result.score,
        result.ci95,
        result.cost,
        result.latency_mean_s,
        result.latency_p95_s,
        result.energy_j,
        result.rent,
    )
    failures = (share(result.missed_share), share(result.dropped_share), number(result.handovers_per_task))
    version = f" ({result.policy_version[:7]})" if len(result.policy_version) > 1 else ""
    return (result.policy + version, *map(number, numbers), *failures, *map(share, result.action_shares.values()))
