"""Checkpoints: a NumPy archive of the shared model and a JSON record, so opening one runs no code."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from offloading.errors import InputError
from trainer.worlds.curves import Point
from trainer.workers.shared_model import SharedModel
from vehicle_sim.files.output import replacing

FORMAT = 1
_MAY_CHANGE = {"decisions"}
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile)


@dataclass
class Record:
    """How far a run has come."""

    settings: dict[str, Any]
    """The training settings, and under `world` what the run trains on."""
    decisions: int = 0
    seconds: float = 0.0
    curve: list[Point] = field(default_factory=list)


def save(path: Path, model: SharedModel, record: Record) -> None:
    arrays: dict[str, Any] = {name: tensor.numpy().copy() for name, tensor in model.tensors.items()}
    with replacing(path) as file:
        np.savez(file, record=json.dumps({"format": FORMAT, **asdict(record)}), **arrays)


def stored_settings(path: Path) -> dict[str, Any]:
    """Those of the run that a checkpoint holds."""
    with _opened(path) as (record, _):
        return dict(record.settings)


def is_unfinished(path: Path) -> bool:
    """Whether `path` holds progress that no policy file has yet."""
    try:
        with np.load(path) as archive:
            record = json.loads(str(archive["record"]))
        return bool(0 < record["decisions"] < record["settings"]["decisions"])
    except _UNREADABLE:
        return False


def restore(path: Path, model: SharedModel, settings: dict[str, Any]) -> Record:
    """Load a checkpoint into `model`. The run must go on with the same settings, but for its budget."""
    with _opened(path) as (record, archive):
        # The first weights no longer matter, so the policy file that they came from need not be given again.
        settings = {key: value for key, value in record.settings.items() if key in ("init", "inputs")} | settings
        changed = [key for key, value in record.settings.items() if not _agrees(value, settings.get(key))]
        if settings.get("init") != record.settings.get("init"):
            changed.append("init")
        if changed := sorted(set(changed) - _MAY_CHANGE):
            raise InputError(f"{path} was made with another {', '.join(changed)}; resume with the same flags")
        for name, tensor in model.tensors.items():
            tensor.copy_(torch.from_numpy(archive[name]))
    record.settings = settings
    return record


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Record, Any]]:
    try:
        with np.load(path) as archive:
            stored = json.loads(str(archive["record"]))
            if (version := stored.pop("format")) != FORMAT:
                raise InputError(f"{path} is in checkpoint format {version}; this roadtwin reads format {FORMAT}")
            yield Record(**stored), archive
    except FileNotFoundError:
        raise InputError(f"there is no checkpoint at {path} to resume from") from None
    except _UNREADABLE as error:
        raise InputError(f"{path} is not a readable checkpoint: {error}") from error


def _agrees(stored: Any, current: Any) -> bool:
    """Only what the checkpoint names is compared, so one from before a setting existed still opens."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(_agrees(value, current.get(key)) for key, value in stored.items())
    return bool(stored == json.loads(json.dumps(current)))
