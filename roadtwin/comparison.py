"""The work of `roadtwin evaluate`: every policy at every point of a sweep, as text, JSON, CSV and a plot."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from offloading import InputError, load_policy
from offloading.catalogue import BASELINES
from roadtwin import tables
from roadtwin.world_options import WorldChoice
from vehicle_sim import Result, evaluate
from vehicle_sim.files.output import write_csv
from vehicle_sim.files.scenario_file import parse_value
from vehicle_sim.study.evaluation import HINDSIGHT
from vehicle_sim.study.hindsight import has_optimum


class Comparison:
    """Every input is checked when it is made, so a mistake costs no waiting."""

    def __init__(self, world: WorldChoice, policies: Sequence[str], seeds: Sequence[int], sweep: str | None) -> None:
        self._seeds = seeds
        self._key, self._values = _parse_sweep(sweep) if sweep else ("", list[Any]([None]))
        self._experiments = [world.load({self._key: value} if sweep else None) for value in self._values]
        bounded = all(has_optimum(experiment.road(0)) for experiment in self._experiments)
        self._policies = list(dict.fromkeys(policies)) or [*BASELINES, "a3c", *[HINDSIGHT] * bounded]
        for name in self._policies:
            if name != HINDSIGHT:
                load_policy(name)
        self._results: list[list[Result]] = []

    def run(self) -> None:
        each = [len(self._seeds) * experiment.road(0).slots for experiment in self._experiments]
        shape = "{desc}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        with tqdm(total=sum(each) * len(self._policies), bar_format=shape, leave=False, disable=None) as bar:
            for experiment, slots in zip(self._experiments, each, strict=True):
                self._results.append([])
                for name in self._policies:
                    bar.set_description(name)
                    end = bar.n + slots
                    self._results[-1].append(evaluate(name, experiment, self._seeds, bar.update))
                    bar.update(end - bar.n)

    def as_text(self) -> str:
        return "\n\n".join(
            f"{tables.heading(experiment.record(), self._seeds)}\n{tables.results_table(results)}"
            for experiment, results in zip(self._experiments, self._results, strict=True)
        )

    def as_json(self) -> str:
        """In a sweep, each result has the `value` that replaces the setting named by `sweep`."""
        results = [asdict(result) | ({"value": value} if self._key else {}) for value, _, result in self._rows()]
        sweep = {"sweep": self._key} if self._key else {}
        return tables.as_json({"results": results, "seeds": self._seeds, **sweep, **self._experiments[0].record()})

    def write(self, stem: Path) -> list[Path]:
        name = stem.stem if stem.suffix in (".csv", ".png") else stem.name or "results"
        table, picture = stem.parent / f"{name}.csv", stem.parent / f"{name}.png"
        rows = []
        for value, record, result in self._rows():
            figures = asdict(result)
            shares = {f"{target}_share": share for target, share in figures.pop("action_shares").items()}
            counts, _ = figures.pop("tasks"), (figures.pop("seed_scores"), figures.pop("latency_percentiles_s"))
            made_by = {
                "scenario": record["scenario"],
                "seeds": " ".join(map(str, self._seeds)),
                "world": json.dumps(record),
            }
            swept = {self._key: value if isinstance(value, int | float) else str(value)} if self._key else {}
            rows.append(swept | figures | shares | counts | made_by)
        write_csv(table, list(rows[0]), [list(row.values()) for row in rows])
        if not self._key:
            return [table]
        self._plot(picture)
        return [table, picture]

    def _rows(self) -> list[tuple[Any, dict[str, Any], Result]]:
        points = zip(self._values, self._experiments, self._results, strict=True)
        return [(value, experiment.record(), result) for value, experiment, results in points for result in results]

    def _plot(self, path: Path) -> None:
        from vehicle_sim.study import plots

        figure, (panel,) = plots.new_figure(width=7.5)
        numeric = all(type(value) in (int, float) for value in self._values)
        x = self._values if numeric else list(map(str, self._values))
        for (name, style), results in zip(
            plots.styles(self._policies).items(), zip(*self._results, strict=True), strict=True
        ):
            scores, intervals = [result.score for result in results], [result.ci95 for result in results]
            panel.errorbar(x, scores, intervals, label=name, capsize=2, **style)
        scores = [result.score for _, _, result in self._rows()]
        if max(scores) > 8 * min(scores) > 0:
            plots.log_scale(panel)
        panel.set(title=self._experiments[0].scenario.name, xlabel=self._key, ylabel="score, with its 95% interval")
        plots.add_legend(figure)
        plots.save(figure, path)


def _parse_sweep(text: str) -> tuple[str, list[Any]]:
    key, _, listed = text.partition("=")
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):
        values = [parse_value(each) for each in listed.split(",")]
    if not key.strip() or not values:
        raise InputError(f"--sweep '{text}' is not of the form key=a,b,c, such as road.vehicles=50,100,200")
    return key.strip(), values
