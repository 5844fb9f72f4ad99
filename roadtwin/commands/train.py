import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from offloading import InputError
from offloading.policy_file import MAX_NAME_LENGTH, is_policy_name
from roadtwin.options import DEVICE, WORKERS, option
from roadtwin.torch_extra import require_torch
from roadtwin.world_options import WITH_WORLD, WorldChoice, world_options

if TYPE_CHECKING:
    from trainer.experience import Curriculum
    from vehicle_sim import Experiment

_MIXES = {"varied": ("city", "paper", "paper-static"), "paper-sweeps": ("paper", "paper-static")}
"""And the scenarios that a policy trained on each is scored on."""


@click.command(context_settings=WITH_WORLD)
@option("--out", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The .onnx policy file to write.")
@option(
    "--algorithm", type=click.Choice(["a3c", "a3c-paper", "a3cl", "dqn"]), default="a3c", help="Which policy to train."
)
@option("--decisions", type=click.IntRange(1), help="How many decisions to learn from.  [default: the algorithm's own]")
@option("--seed", type=int, default=1000, help="1000 or more: lower seeds are kept for reporting.")
@option(
    "--tune", metavar="KEY=VALUE", multiple=True, help="Change a training setting, such as learning_rate. Repeatable."
)
@DEVICE
@WORKERS
@option("--resume", is_flag=True, help="Go on from the checkpoint beside --out.")
@option("--checkpoint-every-s", type=click.FloatRange(0), default=30.0, help="Time between checkpoints.")
@option("--no-score", is_flag=True, help="Do not score the result on seeds 1-10 for the file's metadata.")
@world_options
def command(
    out: Path,
    algorithm: str,
    decisions: int | None,
    seed: int,
    tune: tuple[str, ...],
    world: WorldChoice,
    no_score: bool,
    **run: Any,
) -> None:
    """Train a policy, and write it as one ONNX file with a checkpoint and curves beside it.

    --scenario also takes two mixes: `varied`, which the shipped a3c was trained on, and `paper-sweeps`,
    which the paper's three learners were.
    """
    if out.suffix.lower() != ".onnx" or not is_policy_name(out.stem):
        raise InputError(f"--out {out} must be NAME.onnx, with a name of up to {MAX_NAME_LENGTH} printable characters")
    require_torch()
    from trainer.export import with_scores
    from trainer.settings import training_settings
    from trainer.training import Run, train
    from vehicle_sim.files.output import write_bytes
    from vehicle_sim.files.scenario_file import parse_changes

    changes = parse_changes(tune) | {"seed": seed} | ({"decisions": decisions} if decisions else {})
    if "without" in changes:
        raise InputError(
            "a policy trained without part of its observation cannot be served; see benchmarks/ablation.py"
        )
    settings = training_settings(algorithm, ({"episode_slots": 500} if world.scenario == "varied" else {}) | changes)
    how = Run(out, name=out.stem, **run)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        curriculum, described, scored_on = _curriculum(world)
        write_bytes(out, model := train(settings, curriculum, described, how))
        if not no_score:
            click.echo(f"Scoring on {', '.join(scored_on)}", err=True)
            write_bytes(out, with_scores(model, scored_on))
    except KeyboardInterrupt:
        saved = f" {how.checkpoint} has the run so far: add --resume to go on." if how.checkpoint.exists() else ""
        click.echo(f"\nStopped.{saved}", err=True)
        raise SystemExit(130) from None
    click.echo(f"Wrote {out}. Compare it with: roadtwin evaluate --policy {out} --policy greedy")


def _curriculum(world: WorldChoice) -> tuple["Curriculum", dict[str, Any], dict[str, "Experiment"]]:
    from trainer.curricula import OneExperiment, Varied
    from trainer.paper.sweeps import paper_curriculum

    if world.scenario not in _MIXES:
        experiment = world.load()
        return OneExperiment(experiment), experiment.record(), {experiment.scenario.name: experiment}
    if world != WorldChoice(world.scenario):
        raise InputError(f"--scenario {world.scenario} is a fixed mix, and takes no other flag about the world")
    scored_on = {name: WorldChoice(name).load() for name in _MIXES[world.scenario]}
    return Varied() if world.scenario == "varied" else paper_curriculum, {"scenario": world.scenario}, scored_on
