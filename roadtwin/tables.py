"""Results as text and as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

from vehicle_sim import Difference, Result

_HEADER = (
    "policy",
    "score",
    "±95%",
    "cost",
    "mean s",
    "p95 s",
    "p99 s",
    "energy J",
    "rent",
    "missed",
    "dropped",
    "unfinished",
    "handovers",
    "local",
    "mec",
    "cloud",
)


def results_table(results: Sequence[Result]) -> str:
    rows: list[tuple[str, ...]] = [_HEADER, *map(_row, results)]
    if any(each.quality < 1 for each in results):
        qualities = ("quality", *(number(each.quality) for each in results))
        rows = [(*row, quality) for row, quality in zip(rows, qualities, strict=True)]
    lines = aligned(rows)
    if left := [f"{each.policy} {each.tasks['left_behind']:,}" for each in results if each.tasks["left_behind"]]:
        lines.append(f"Tasks left behind by departing vehicles, of {results[0].tasks['arrived']:,}: {', '.join(left)}")
    return "\n".join(lines)


def differences_table(differences: Sequence[Difference], seeds: int) -> str:
    def row(each: Difference) -> tuple[str, ...]:
        clear = abs(each.mean) > each.ci95
        verdict = ("better" if each.mean < 0 else "worse") if clear else "-" if math.isnan(each.ci95) else "unclear"
        figures = (number(each.mean, "+"), number(each.ci95), share(each.share, "+"), share(each.share_ci95))
        return (each.policy, *figures, f"{each.better_seeds}/{seeds}", verdict)

    header = ("policy", "difference", "±95%", "relative", "±95%", "seeds won", "at 95%")
    title = f"Each score less that of {differences[0].baseline}, paired by seed."
    return "\n".join([title, *aligned([header, *map(row, differences)])])


def heading(record: dict[str, Any], seeds: Sequence[int], leave_out: str = "") -> str:
    """`leave_out` names a changed setting that is not to be listed."""
    source = f" on {record['trace']}" if "trace" in record else ""
    source += f" on {len(record['drives'])} drive log(s)" if "drives" in record else ""
    source += "".join(f", {key}={value}" for key, value in record.get("changes", {}).items() if key != leave_out)
    source += "".join(f", {key} {record[key]['name']}" for key in ("channel", "cost") if key in record)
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


def number(value: float, sign: str = "", like: float | None = None) -> str:
    """`like` is the figure whose precision an interval follows."""
    return "-" if math.isnan(value) else f"{value:{sign}.3f}" if abs(like or value) < 100 else f"{value:{sign}.0f}"


def share(value: float, sign: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{sign}.1%}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def _row(result: Result) -> tuple[str, ...]:
    numbers = (
        result.score,
        result.ci95,
        result.cost,
        result.latency_mean_s,
        result.latency_p95_s,
        result.latency_p99_s,
        result.energy_j,
        result.rent,
    )
    shares = (result.missed_share, result.dropped_share, result.unfinished_share)
    failures = (*map(share, shares), number(result.handovers_per_task))
    version = f" ({result.policy_version[:7]})" if len(result.policy_version) > 1 else ""
    return (result.policy + version, *map(number, numbers), *failures, *map(share, result.action_shares.values()))
