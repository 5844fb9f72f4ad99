"""The work of `roadtwin study`: one policy, with one part of its real-time world changed at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from offloading import InputError
from roadtwin import tables
from roadtwin.comparison import Comparison, Findings, Sweep
from roadtwin.world_options import WorldChoice
from vehicle_sim import Difference, Experiment, paired_difference
from vehicle_sim.files.output import write_csv
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.study import plots

_DELAYS_S = (0, 0.1, 0.25, 0.5, 1, 2, 4)
_TWINS = {"carried forward": True, "taken for the present": False}
_NO_TWIN = "no twin"


class StudyCase(NamedTuple):
    name: str
    delay_s: float | None = None


Cases = dict[StudyCase, dict[str, Any]]
"""Each one's changes to the scenario. The others are measured from the first."""


class Study(NamedTuple):
    cases: Callable[[Experiment], Cases]
    draw: Callable[[Axes, Findings], None]


def _staleness_cases(experiment: Experiment) -> Cases:
    return {
        StudyCase(name, delay_s): {"reports.delay_s": delay_s, "decisions.carry_forward": carries}
        for name, carries in _TWINS.items()
        for delay_s in _DELAYS_S
    } | {StudyCase(_NO_TWIN): {"decisions.by": "vehicle"}}


def _draw_staleness(panel: Axes, found: Findings) -> None:
    results = {point.value: point.results[0] for point in found.points}
    for name, style in zip(_TWINS, plots.styles(["a3c", "a3c-paper"]).values(), strict=True):
        some = [results[StudyCase(name, delay_s)] for delay_s in _DELAYS_S]
        panel.errorbar(_DELAYS_S, [each.score for each in some], [each.ci95 for each in some], label=name, **style)
    panel.axhline(results[StudyCase(_NO_TWIN)].score, label=_NO_TWIN, color="black", linestyle=":")
    period_s = found.points[0].experiment.scenario.reports.period_s
    panel.set(xlabel=f"a report's age when it arrives (s); one is sent every {period_s:g} s")
    panel.set(ylabel="score, with its 95% interval")


def _choice_cases(experiment: Experiment) -> Cases:
    scenario, on_logs = experiment.scenario, isinstance(experiment.mobility, Drives)
    has_variants = any(kind.variants for each in experiment.road(0).classes for kind in each.tasks)
    kinds: dict[str, tuple[object, dict[str, Any]]] = {
        "neighbouring cells' servers": (scenario.edge.neighbours and not on_logs, {"edge.neighbours": 0}),
        "other operators": (scenario.operators and not on_logs, {"operators": []}),
        "shared servers": (scenario.servers, {"servers": []}),
        "other vehicles": (scenario.direct.links and not on_logs, {"direct.links": 0}),
        "variants": (has_variants and scenario.decisions.variants, {"decisions.variants": False}),
        "backups": (scenario.decisions.backups, {"decisions.backups": False}),
    }
    cases = {StudyCase(f"without {name}"): changes for name, (is_there, changes) in kinds.items() if is_there}
    if not cases:
        raise InputError(f"{scenario.name} has no kind of choice to take away: {', '.join(kinds)}")
    none = {key: value for changes in cases.values() for key, value in changes.items()}
    return {StudyCase("with all"): {}} | cases | ({StudyCase("without any of them"): none} if len(cases) > 1 else {})


def _draw_choices(panel: Axes, found: Findings) -> None:
    names, gaps = [point.value.name for point in found.points[1:]], _differences(found)[1:]
    shares, intervals = [100 * gap.share for gap in gaps], [100 * gap.share_ci95 for gap in gaps]
    bars = panel.barh(names, shares, xerr=intervals, color=plots.styles(["a3c"])["a3c"]["color"])
    panel.bar_label(bars, fmt="%+.1f%%", padding=3, fontsize=9)
    panel.margins(x=0.25)
    panel.invert_yaxis()
    panel.set(xlabel="rise in the score (%), with its 95% interval")


STUDIES = {"staleness": Study(_staleness_cases, _draw_staleness), "choices": Study(_choice_cases, _draw_choices)}


def prepare(name: str, world: WorldChoice, policy: str, seeds: Sequence[int]) -> Comparison:
    experiment = world.load(warn=lambda _: None)
    if not experiment.scenario.real_time:
        raise InputError(f"{experiment.scenario.name} runs in slots; add --set rules=real-time")
    cases = STUDIES[name].cases(experiment)
    return Comparison(world, [policy], seeds, Sweep("case", list(cases), list(cases.values())), None)


def as_text(found: Findings) -> str:
    rows = [("case", "score", "±95%", "over the first", "±95%", "missed")]
    for point, gap in zip(found.points, _differences(found), strict=True):
        case, result = point.value, point.results[0]
        name = case.name if case.delay_s is None else f"{case.delay_s:g} s late, {case.name}"
        shares = (tables.share(gap.share, "+"), tables.share(gap.share_ci95), tables.share(result.missed_share))
        rows.append((name, tables.number(result.score), tables.number(result.ci95), *shares))
    first = found.points[0]
    return "\n".join(
        [
            f"{first.results[0].policy} on {tables.heading(first.experiment.record(), found.seeds)}",
            *tables.aligned(rows),
        ]
    )


def write(name: str, worlds: Sequence[Findings], table: Path, plot: Path) -> None:
    header = ["scenario", "policy", "case", "delay_s", "score", "ci95", "share", "share_ci95", "world"]
    rows = []
    for found in worlds:
        for (point, result), gap in zip(found.rows(), _differences(found), strict=True):
            record = point.experiment.record() | {"seeds": found.seeds}
            figures = (result.score, result.ci95, gap.share, gap.share_ci95)
            rows.append([record["scenario"], result.policy, *point.value, *figures, tables.as_json(record)])
    write_csv(table, header, rows)
    figure, panels = plots.new_figure(len(worlds), width=1.8 + 4.8 * len(worlds), height=3.8)
    for panel, found in zip(panels, worlds, strict=True):
        STUDIES[name].draw(panel, found)
        panel.set(title=f"{found.points[0].results[0].policy} on {found.points[0].experiment.scenario.name}")
    if panels[0].get_legend_handles_labels()[0]:
        plots.add_legend(figure)
    plots.save(figure, plot)


def _differences(found: Findings) -> list[Difference]:
    return [paired_difference(result, found.points[0].results[0]) for _, result in found.rows()]
