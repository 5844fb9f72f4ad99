"""Learning. This is the only package that imports torch, and it does so only when asked to."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trainer.runs.export import export_policy

__all__ = ["export_policy"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from trainer.runs import export

        return getattr(export, name)
    raise AttributeError(f"module 'trainer' has no attribute '{name}'")
