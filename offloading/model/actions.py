"""Where a task can run."""

from typing import Final, Literal

LOCAL: Final = 0
MEC: Final = 1
CLOUD: Final = 2
NO_ACTION: Final = -1
"""Given to a vehicle whose battery pays for none of the three. Its task keeps waiting."""

Target = Literal["local", "mec", "cloud"]
TARGETS: Final[tuple[Target, Target, Target]] = ("local", "mec", "cloud")
