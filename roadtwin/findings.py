"""What a comparison found: as text, as JSON, and as the files behind `--out`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from roadtwin import latex, tables
from roadtwin.comparison import Findings, Point
from vehicle_sim import Result
from vehicle_sim.files.output import write_bytes, write_csv

_NESTED = (
    "action_shares",
    "tasks",
    "seed_scores",
    "seeds",
    "latency_percentiles_s",
    "latency_p99_s",
    "unfinished_share",
    "quality",
)
"""Fields of a result that are not among a table's first columns."""
_UNFINISHED_GAP = 0.01
"""Policies whose unfinished shares differ by more than this were scored on different tasks."""
_WIDE_RANGE = 8
"""Scores that differ by more than this factor get a logarithmic axis."""
_PANELS_A_ROW = 3


def as_text(findings: Findings) -> str:
    sections = []
    for point in findings.points:
        heading = tables.heading(point.experiment.record(), findings.seeds)
        sections.append(f"{heading}\n{tables.results_table(point.results)}")
        if differences := list(filter(None, map(point.difference, point.results))):
            sections.append(tables.differences_table(differences, len(findings.seeds)))
    return "\n\n".join(sections)


def warnings(findings: Findings) -> Iterator[str]:
    """In slots, a score is an average over finished tasks, so a policy could gain by leaving its hard ones undone."""
    for point in findings.points:
        baseline = point.baseline
        unlike = [
            f"{each.policy} {each.unfinished_share:.1%}"
            for each in point.results
            if abs(each.unfinished_share - baseline.unfinished_share) > _UNFINISHED_GAP
        ]
        if unlike and not point.experiment.scenario.real_time:
            where = f"at {findings.sweep}={point.value}, " if findings.sweep else ""
            yield (
                f"{where}the scores are not over the same tasks: {baseline.policy} leaves "
                f"{baseline.unfinished_share:.1%} unfinished, but {', '.join(unlike)}. Only drops are charged."
            )


def as_json(findings: Findings) -> str:
    """In a sweep, each result has the `value` that replaces the setting named by `sweep`."""
    results = []
    for point, result in findings.rows():
        difference = point.difference(result)
        value = {"value": point.value} if findings.sweep else {}
        results.append(asdict(result) | {"difference": difference and asdict(difference)} | value)
    sweep = {"sweep": findings.sweep} if findings.sweep else {}
    world = findings.points[0].experiment.record()
    return tables.as_json({"results": results, "seeds": findings.seeds, **sweep, **world})


def paths(out: Path) -> dict[str, Path]:
    """The files that `write` may make, by their endings."""
    name = out.stem if out.suffix in (".csv", ".png", ".tex") else out.name or "results"
    endings = (".csv", "-seeds.csv", "-latency.csv", ".tex", "-latency.png", ".png")
    return {ending: out.parent / f"{name}{ending}" for ending in endings}


def write(findings: Findings, out: Path) -> list[Path]:
    written = []

    def path(ending: str) -> Path:
        written.append(paths(out)[ending])
        return written[-1]

    for ending, rows_of in ((".csv", _summary), ("-seeds.csv", _seed_scores), ("-latency.csv", _latencies)):
        rows = [
            _swept(findings, point) | {"policy": result.policy} | row
            for point, result in findings.rows()
            for row in rows_of(point, result)
        ]
        if rows:
            write_csv(path(ending), list(rows[0]), [list(row.values()) for row in rows])
    write_bytes(path(".tex"), latex.table(findings).encode(errors="backslashreplace"))
    if any(result.latency_percentiles_s for _, result in findings.rows()):
        _plot_latencies(findings, path("-latency.png"))
    if findings.sweep:
        _plot_sweep(findings, path(".png"))
    return written


def _swept(findings: Findings, point: Point) -> dict[str, Any]:
    value = point.value if isinstance(point.value, int | float) else str(point.value)
    return {findings.sweep: value} if findings.sweep else {}


def _summary(point: Point, result: Result) -> list[dict[str, Any]]:
    record, difference = point.experiment.record(), point.difference(result)
    return [
        {
            **{name: value for name, value in asdict(result).items() if name not in _NESTED},
            **{f"{target}_share": share for target, share in result.action_shares.items()},
            **result.tasks,
            "scenario": record["scenario"],
            "seeds": " ".join(map(str, result.seeds)),
            "world": json.dumps(record),
            "latency_p99_s": result.latency_p99_s,
            "baseline": point.baseline.policy,
            "difference": difference and difference.mean,
            "difference_ci95": difference and difference.ci95,
            "unfinished_share": result.unfinished_share,
            "quality": result.quality,
        }
    ]


def _seed_scores(point: Point, result: Result) -> list[dict[str, Any]]:
    return [{"seed": seed, "score": score} for seed, score in zip(result.seeds, result.seed_scores, strict=True)]


def _latencies(point: Point, result: Result) -> list[dict[str, Any]]:
    return [{"percentile": percent, "latency_s": value} for percent, value in result.latency_percentiles_s.items()]


def _plot_latencies(findings: Findings, path: Path) -> None:
    from vehicle_sim.study import plots

    columns = min(len(findings.points), _PANELS_A_ROW)
    rows = -(-len(findings.points) // columns)
    figure, panels = plots.new_figure(columns, width=3.9 + 3.6 * columns, height=0.8 + 3.4 * rows, rows=rows)
    styles = plots.styles([result.policy for result in findings.points[0].results])
    for point, panel in zip(findings.points, panels, strict=False):
        for result in point.results:
            shares = [percent / 100 for percent in result.latency_percentiles_s]
            style: dict[str, Any] = styles[result.policy] | {"markevery": 0.15}
            panel.plot(list(result.latency_percentiles_s.values()), shares, label=result.policy, **style)
        title = f"{findings.sweep} = {point.value}" if findings.sweep else point.experiment.scenario.name
        panel.set(title=title, xlabel="latency (s)", ylabel="share of finished tasks", ylim=(0, 1.02))
        if any(result.latency_percentiles_s for result in point.results):
            plots.log_scale(panel, "x")
    for panel in panels[len(findings.points) :]:
        panel.remove()
    plots.add_legend(figure)
    plots.save(figure, path)


def _plot_sweep(findings: Findings, path: Path) -> None:
    from vehicle_sim.study import plots

    figure, (panel,) = plots.new_figure(width=7.5)
    points = findings.points
    x = [point.value if findings.numeric else str(point.value) for point in points]
    styles = plots.styles([result.policy for result in points[0].results])
    for results in zip(*(point.results for point in points), strict=True):
        scores, intervals = [result.score for result in results], [result.ci95 for result in results]
        panel.errorbar(x, scores, intervals, label=results[0].policy, capsize=2, **styles[results[0].policy])
    scores = [result.score for _, result in findings.rows()]
    if max(scores) > _WIDE_RANGE * min(scores) > 0:
        plots.log_scale(panel)
    panel.set(title=points[0].experiment.scenario.name, xlabel=findings.sweep, ylabel="score, with its 95% interval")
    plots.add_legend(figure)
    plots.save(figure, path)
