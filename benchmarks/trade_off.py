"""The latency-energy front that one policy file traces as the profile's weights change, beside best-response's."""

import argparse
from pathlib import Path

from vehicle_sim import evaluate, load_experiment
from vehicle_sim.files.output import write_csv
from vehicle_sim.study import plots

DELAY_WEIGHTS = (0.05, 0.4, 0.6, 0.72, 0.8)
"""Energy gets the rest of 0.8, and rent keeps 0.2."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/trade-off.png"))
    out, rows = parser.parse_args().out, []
    figure, (panel,) = plots.new_figure(width=7, height=4.4)
    for policy, style in plots.styles(["best-response", "a3c"]).items():
        weights = [{"profile.weights": {"delay": delay, "energy": round(0.8 - delay, 2)}} for delay in DELAY_WEIGHTS]
        results = [evaluate(policy, load_experiment("city", each, slots=200)) for each in weights]
        panel.plot(
            [each.energy_j for each in results], [each.latency_mean_s for each in results], label=policy, **style
        )
        for delay, each in zip(DELAY_WEIGHTS, results, strict=True):
            rows.append(
                (
                    policy,
                    each.policy_version,
                    delay,
                    each.latency_mean_s,
                    each.energy_j,
                    each.rent,
                    each.score,
                    each.ci95,
                )
            )
            offset = (6, 4) if policy != "a3c" else (-20, -11)
            panel.annotate(
                f"{delay:g}",
                (each.energy_j, each.latency_mean_s),
                offset,
                textcoords="offset points",
                fontsize=8,
                color=style["color"],
            )
    panel.set(
        title="city: each point is labelled with its delay weight", xlabel="energy a task, J", ylabel="mean latency, s"
    )
    panel.margins(0.08)
    panel.legend(frameon=False)
    plots.save(figure, out)
    write_csv(
        out.with_suffix(".csv"),
        ("policy", "version", "delay_weight", "latency_s", "energy_j", "rent", "score", "ci95"),
        rows,
    )


if __name__ == "__main__":
    main()
