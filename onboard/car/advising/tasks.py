"""A function's calls, as the tasks and variants that its twin knows."""

from onboard.car.calls import ENCODED, LIGHT, Kind
from twin_api import Task, Variant
from twin_api.messages import MAX_ID_LENGTH


def task_of(kind: Kind, size_mb: float, result_mb: float, encoded_mb: float | None, task_id: str | None = None) -> Task:
    """It has the encoded variant only if that has a size. Each version and variant has run times of its own."""
    model, variants = kind.model, list[Variant]()
    name = model.name if model.version is None else _suffixed(model.name, f"@{model.version}")
    if kind.light_quality is not None:
        variants.append(Variant(LIGHT, kind.light_quality, "car", kind=_suffixed(name, f", {LIGHT}")))
    if kind.encoded_quality is not None and encoded_mb:
        variants.append(
            Variant(ENCODED, kind.encoded_quality, "server", encoded_mb, kind=_suffixed(name, f", {ENCODED}"))
        )
    return Task(
        task_id,
        size_mb,
        deadline_s=kind.deadline_s,
        kind=name,
        result_mb=result_mb,
        variants=tuple(variants),
        where=None if kind.light_quality is None else "server",
    )


def _suffixed(name: str, suffix: str) -> str:
    return (name[: MAX_ID_LENGTH // 2] if len(name + suffix) > MAX_ID_LENGTH else name) + suffix[: MAX_ID_LENGTH // 2]
