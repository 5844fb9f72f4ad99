import shlex
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from offloading import InputError
from offloading.policies.policy_file import MAX_NAME_LENGTH, is_policy_name
from roadtwin.options import DEVICE, option
from roadtwin.pool_options import RAY
from roadtwin.torch_extra import require_torch
from roadtwin.world_options import WITH_WORLD, WorldChoice, world_options

if TYPE_CHECKING:
    from trainer.worlds.transitions import Curriculum
    from vehicle_sim import Experiment

_MIXES = {
    "varied-real-time": ("downtown", "highway"),
    "varied": ("city", "paper", "paper-static"),
    "paper-sweeps": ("paper", "paper-static"),
}
"""And the scenarios that a policy trained on each is scored on."""


@click.command(context_settings=WITH_WORLD)
@option("--out", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The .onnx policy file to write.")
@option(
    "--algorithm", type=click.Choice(["a3c", "a3c-paper", "a3cl", "dqn"]), help="Which policy to train.  [default: a3c]"
)
@option("--init", metavar="POLICY", help="Fine-tune a shipped policy, such as a3c, or a file that this command wrote.")
@option("--decisions", type=click.IntRange(1), help="How many decisions to learn from.  [default: the algorithm's own]")
@option("--seed", type=int, default=1000, help="1000 or more: lower seeds are kept for reporting.")
@option(
    "--tune", metavar="KEY=VALUE", multiple=True, help="Change a training setting, such as learning_rate. Repeatable."
)
@DEVICE
@option("--workers", type=click.IntRange(1, 256), help="Worker processes.  [default: one a core, up to 8]")
@RAY
@option("--resume", is_flag=True, help="Go on from the checkpoint beside --out.")
@option("--checkpoint-every-s", type=click.FloatRange(0), default=30.0, help="Time between checkpoints.")
@option("--no-score", is_flag=True, help="Do not score the result on seeds 1-10 for the file's metadata.")
@world_options
def command(
    out: Path,
    algorithm: str | None,
    init: str | None,
    decisions: int | None,
    seed: int,
    tune: tuple[str, ...],
    world: WorldChoice,
    no_score: bool,
    **run: Any,
) -> None:
    """Train a policy, and write it as one ONNX file with a checkpoint and curves beside it.

    --scenario also takes three mixes: `varied-real-time` and `varied`, which the shipped a3c was trained on for real
    time and for slots, and `paper-sweeps`, which the paper's three learners were.
    """
    if out.suffix.lower() != ".onnx" or not is_policy_name(out.stem):
        raise InputError(f"--out {out} must be NAME.onnx, with a name of up to {MAX_NAME_LENGTH} printable characters")
    require_torch()
    from trainer.runs.checkpoint import stored_settings
    from trainer.runs.export import with_scores
    from trainer.runs.fine_tuning import load_origin
    from trainer.runs.training import Run, train
    from trainer.settings import training_settings
    from vehicle_sim.files.output import write_bytes
    from vehicle_sim.files.scenario_file import parse_changes

    changes = {"seed": seed} | parse_changes(tune) | ({"decisions": decisions} if decisions else {})
    if "without" in changes:
        raise InputError(
            "a policy trained without part of its observation cannot be served; see benchmarks/ablation.py"
        )
    changes = ({"episode_slots": 500} if world.scenario == "varied" else {}) | changes
    curriculum, described, scored_on = _curriculum(world)
    real_time = any(each.scenario.real_time for each in scored_on.values())
    how, origin = Run(out, name=out.stem, **run), load_origin(init, real_time) if init else None
    if how.resume:
        stored = stored_settings(how.checkpoint)
        settings = training_settings(algorithm or stored.get("algorithm", "a3c"), changes, resumed=stored)
    elif origin:
        settings = origin.settings(algorithm, changes)
    else:
        settings = training_settings(algorithm or "a3c", changes, real_time=real_time)
    if real_time and settings.network != "options":
        raise InputError(f"{init or settings.algorithm} chooses among three actions, and trains only with rules=slots")
    if settings.network == "options" and not real_time:
        raise InputError(f"{init or 'the options network'} scores options, and trains only with rules=real-time")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if not how.resume and "episode_slots" not in changes:
            # New roads start at the beginning of the data, so the old ones must have had time to reach its end.
            recorded = [each.road(0).slots for each in scored_on.values() if each.mobility]
            settings = settings.model_copy(update={"episode_slots": max([settings.episode_slots, *recorded])})
        write_bytes(out, model := train(settings, curriculum, described, how, origin))
        if not no_score:
            click.echo(f"Scoring on {', '.join(scored_on)}", err=True)
            write_bytes(out, with_scores(model, scored_on))
    except KeyboardInterrupt:
        saved = f" {how.checkpoint} has the run so far: add --resume to go on." if how.checkpoint.exists() else ""
        click.echo(f"\nStopped.{saved}", err=True)
        raise SystemExit(130) from None
    flags = ["--policy", str(out), "--policy", init or "greedy", *([] if world.scenario in _MIXES else _flags(world))]
    click.echo(f"Wrote {out}. Compare it with: roadtwin evaluate {shlex.join(flags)}")


def _flags(world: WorldChoice) -> list[str]:
    """The flags that choose this world."""
    flags = []
    for parameter in command.params:
        name = parameter.name or ""
        if (value := getattr(world, name, None)) != getattr(WorldChoice(), name, None):
            for each in value if isinstance(value, tuple) else [value]:
                flags += [parameter.opts[0]] if each is True else [parameter.opts[0], str(each)]
    return flags


def _curriculum(world: WorldChoice) -> tuple["Curriculum", dict[str, Any], dict[str, "Experiment"]]:
    from trainer.paper.sweeps import paper_curriculum
    from trainer.worlds.curricula import OneExperiment, Varied
    from trainer.worlds.real_time_mix import VariedRealTime

    if world.scenario not in _MIXES:
        experiment = world.load()
        return OneExperiment(experiment), experiment.record(), {experiment.scenario.name: experiment}
    if world != WorldChoice(world.scenario):
        raise InputError(f"--scenario {world.scenario} is a fixed mix, and takes no other flag about the world")
    scored_on = {name: WorldChoice(name).load() for name in _MIXES[world.scenario]}
    mixes: dict[str, type[Varied | VariedRealTime]] = {"varied": Varied, "varied-real-time": VariedRealTime}
    return (
        mixes[world.scenario]() if world.scenario in mixes else paper_curriculum,
        {"scenario": world.scenario},
        scored_on,
    )
