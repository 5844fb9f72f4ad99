"""The twin service. Its Python surface is the client and the messages that a vehicle sends."""

from twin_api.answers import Decision
from twin_api.client import TwinClient, Unreachable
from twin_api.messages import (
    Activity,
    Attempt,
    BaseStation,
    BatchDecide,
    BatchReport,
    ForecastRequest,
    Link,
    Location,
    Outcome,
    Queue,
    RoutePoint,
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
    "ForecastRequest",
    "Link",
    "Location",
    "Outcome",
    "Problem",
    "Queue",
    "RoutePoint",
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
