"""The paper's result figures, each as a PNG and a CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.model.actions import TARGETS
from trainer.paper.evidence import CURVE_METRICS, Evidence, Mean
from trainer.paper.retraining import SLOW_LEARNER
from trainer.paper.sweeps import SWEEPS, label
from vehicle_sim.files.output import write_csv
from vehicle_sim.study import plots

_AXES = {
    "score": "cost a task, with penalties",
    "reward": "reward a decision",
    "latency_s": "time a task, s",
    "energy_j": "energy a task, J",
    "retransmissions": "retransmissions a vehicle",
    "drops": "tasks dropped a vehicle",
}
_SWEPT = (
    ("static-capacity-cost", "static-capacity", "score", "Static queue: cost against MEC capacity"),
    ("static-capacity-time", "static-capacity", "latency_s", "Static queue: time against MEC capacity"),
    ("static-capacity-energy", "static-capacity", "energy_j", "Static queue: energy against MEC capacity"),
    ("static-cycles", "static-cycles", "score", "Static queue: cost against task cycles"),
    ("static-size", "static-size", "score", "Static queue: cost against task size"),
    ("dynamic-cycles", "dynamic-cycles", "score", "Dynamic queue: cost against task cycles"),
    ("dynamic-size", "dynamic-size", "score", "Dynamic queue: cost against task size"),
    ("dynamic-rate", "dynamic-rate", "score", "Dynamic queue: cost against arrival rate"),
    ("retransmissions", "dynamic-speed", "retransmissions", "Retransmissions against speed"),
    ("drops", "dynamic-rate", "drops", "Drops against arrival rate"),
)
_DECIDERS = ("greedy", "a3cl", "dqn", "a3c-paper", "a3c")


class Drawn(NamedTuple):
    name: str
    title: str


def draw_all(evidence: Evidence, folder: Path) -> Iterator[Drawn]:
    for metric in CURVE_METRICS:
        yield _training(evidence, metric, folder)
    for name, sweep, metric, title in _SWEPT:
        yield _swept(evidence, Drawn(name, title), sweep, metric, folder)
        if name == "static-capacity-energy":
            yield _shares(evidence, folder)
    yield _throughput(evidence, folder)


def _training(evidence: Evidence, metric: str, folder: Path) -> Drawn:
    what = {"reward": "reward", "latency_s": "time", "energy_j": "energy"}[metric]
    drawn, rows = Drawn(f"training-{what}", f"Training: {what} while exploring, in the paper scenario"), []
    figure, (panel,) = plots.new_figure(width=8.2)
    styles = plots.styles([*evidence.learning, "greedy", "a3c"])
    for learner, learning in evidence.learning.items():
        mean, colour, x = Mean.of(learning.curves[metric]), styles[learner]["color"], learning.decisions / 1000
        name = "a3c-paper, optimised as published" if learner == SLOW_LEARNER else learner
        panel.plot(x, mean.value, label=name, markevery=5, **styles[learner])
        panel.fill_between(x, mean.value - mean.ci95, mean.value + mean.ci95, color=colour, alpha=0.15, linewidth=0)
        rows += [
            (name, *row)
            for row in zip(learning.decisions.tolist(), mean.value.tolist(), mean.ci95.tolist(), strict=True)
        ]
    for policy in ("greedy", "a3c"):
        mean = Mean.of(evidence.measured["paper"][policy][metric][0])
        panel.axhline(
            mean.value.item(),
            color=styles[policy]["color"],
            linestyle="--",
            linewidth=1.1,
            label=f"{policy}, as evaluated",
        )
        rows.append((policy, np.nan, mean.value.item(), mean.ci95.item()))
    panel.set(title=drawn.title, xlabel="thousands of decisions", ylabel=_AXES[metric])
    write_csv(folder / f"{drawn.name}.csv", ("policy", "decisions", metric, "ci95"), rows)
    plots.add_legend(figure)
    plots.save(figure, folder / f"{drawn.name}.png")
    return drawn


def _swept(evidence: Evidence, drawn: Drawn, sweep_name: str, metric: str, folder: Path) -> Drawn:
    """Two panels: every policy, and the close race between those that choose."""
    sweep, measured, rows = SWEEPS[sweep_name], evidence.measured[sweep_name], []
    figure, (everyone, close) = plots.new_figure(columns=2, width=11)
    x, labels = np.mean(sweep.spans, axis=1), list(map(label, sweep.spans))
    for policy, style in plots.styles(list(measured)).items():
        mean = Mean.of(measured[policy][metric])
        for panel in (everyone, close) if policy in _DECIDERS else (everyone,):
            panel.errorbar(x, mean.value, mean.ci95, label=policy, capsize=2, **style)
        rows += [
            (policy, evidence.versions[policy], *row)
            for row in zip(labels, mean.value.tolist(), mean.ci95.tolist(), strict=True)
        ]
    if metric in ("score", "energy_j"):
        plots.log_scale(everyone)
    for panel, title in ((everyone, "all policies"), (close, "greedy and the learners")):
        panel.set_xticks(x, labels, fontsize=8.5)
        panel.set(xlabel=sweep.axis, ylabel=_AXES[metric])
        panel.set_title(title, fontsize=10)
    figure.suptitle(drawn.title)
    write_csv(folder / f"{drawn.name}.csv", ("policy", "policy_version", sweep.axis, metric, "ci95"), rows)
    plots.add_legend(figure)
    plots.save(figure, folder / f"{drawn.name}.png")
    return drawn


def _shares(evidence: Evidence, folder: Path) -> Drawn:
    drawn = Drawn("static-capacity-shares", "Static queue: action shares against MEC capacity")
    sweep = SWEEPS["static-capacity"]
    rows = []
    figure, panels = plots.new_figure(columns=len(_DECIDERS), width=12, height=3.8)
    labels, styles = list(map(label, sweep.spans)), plots.styles(TARGETS)
    for panel, policy in zip(panels, _DECIDERS, strict=True):
        bottom = np.zeros(len(labels))
        for target in TARGETS:
            mean = Mean.of(evidence.measured[sweep.name][policy][target])
            panel.bar(
                labels,
                mean.value,
                bottom=bottom,
                yerr=mean.ci95,
                color=styles[target]["color"],
                label=target,
                error_kw={"linewidth": 0.8},
            )
            bottom += mean.value
            rows += [
                (policy, target, *row) for row in zip(labels, mean.value.tolist(), mean.ci95.tolist(), strict=True)
            ]
        panel.set(title=policy, ylim=(0, 1.02))
        panel.tick_params(labelsize=7.5)
    panels[0].set_ylabel("share of tasks")
    figure.supxlabel(sweep.axis, fontsize=10)
    figure.suptitle(drawn.title)
    write_csv(folder / f"{drawn.name}.csv", ("policy", "target", sweep.axis, "share", "ci95"), rows)
    plots.add_legend(figure)
    plots.save(figure, folder / f"{drawn.name}.png")
    return drawn


def _throughput(evidence: Evidence, folder: Path) -> Drawn:
    drawn, rows = Drawn("throughput", "Predicted and true mean throughput of the next 10 slots, for one vehicle"), []
    figure, panels = plots.new_figure(columns=2, width=11, height=3.8)
    for panel, link, (target, series) in zip(panels, ("RSU", "base station"), evidence.example.items(), strict=True):
        panel.plot(series["true"], color="#000000", linewidth=1.2, label="true")
        panel.plot(series["predicted"], color="#D55E00", linewidth=1.2, linestyle="--", label="predicted")
        accuracy = Mean.of(evidence.prediction[target]["RNN"]).text(1, 100)
        panel.set(xlabel="slot", ylabel="Mbit/s")
        panel.set_title(f"{link}: accuracy {accuracy}% over all seeds", fontsize=10)
        rows += [
            (link, slot, *pair)
            for slot, pair in enumerate(zip(series["true"].tolist(), series["predicted"].tolist(), strict=True))
        ]
    figure.suptitle(drawn.title)
    write_csv(folder / f"{drawn.name}.csv", ("link", "slot", "true_mbps", "predicted_mbps"), rows)
    plots.add_legend(figure)
    plots.save(figure, folder / f"{drawn.name}.png")
    return drawn
