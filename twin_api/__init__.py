"""The twin service. Its Python surface is the client and the messages that a vehicle sends."""

from twin_api.answers import Decision
from twin_api.client import TwinClient, Unreachable
from twin_api.messages import (
    Activity,
    Attempt,
    BaseStation,
    BatchDecide,
    BatchReport,
    Link,
    Location,
    Outcome,
    Queue,
    Rsu,
    Server,
    Simulation,
    Task,
    Telemetry,
    Variant,
    WhatIf,
)
from twin_api.problems import Problem

__all__ = [
    "Activity",
    "Attempt",
    "BaseStation",
    "BatchDecide",
    "BatchReport",
    "Decision",
    "Link",
    "Location",
    "Outcome",
    "Problem",
    "Queue",
    "Rsu",
    "Server",
    "Simulation",
    "Task",
    "Telemetry",
    "TwinClient",
    "Unreachable",
    "Variant",
    "WhatIf",
]
