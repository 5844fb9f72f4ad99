"""A situation as the float32 vector that a network reads.

A policy file names the layout that it was trained on, so a released layout never changes, and neither do
the estimates in it: a better one gets a new version beside the old.
"""

from offloading.classic.observation import paper_1, twin_1, twin_2
from offloading.classic.observation.layout import LIMIT, Layout
from offloading.classic.observation.paper_1 import PAPER_ARRIVAL_SLOTS, PAPER_CAPACITY_SLOTS

__all__ = [
    "LAYOUTS",
    "LIMIT",
    "PAPER",
    "PAPER_ARRIVAL_SLOTS",
    "PAPER_CAPACITY_SLOTS",
    "TWIN",
    "TWIN_2",
    "UNLEARNED",
    "Layout",
]

TWIN = Layout("twin-1", twin_1.features, twin_1.WIDTHS)
TWIN_2 = Layout("twin-2", twin_2.features, twin_2.WIDTHS)
PAPER = Layout("paper-1", paper_1.features, paper_1.WIDTHS)
LAYOUTS = {layout.version: layout for layout in (TWIN, TWIN_2, PAPER)}
UNLEARNED = (TWIN.version, PAPER.version)
"""The observations that hold nothing from experience."""
