"""The twin service. Its Python surface is the client and the messages that a vehicle sends."""

from twin_api.answers import Decision
from twin_api.client import TwinClient, Unreachable
from twin_api.messages import (
    Activity,
    BaseStation,
    BatchDecide,
    BatchReport,
    Location,
    Outcome,
    Queue,
    Rsu,
    Server,
    Task,
    Telemetry,
    WhatIf,
)
from twin_api.problems import Problem

__all__ = [
    "Activity",
    "BaseStation",
    "BatchDecide",
    "BatchReport",
    "Decision",
    "Location",
    "Outcome",
    "Problem",
    "Queue",
    "Rsu",
    "Server",
    "Task",
    "Telemetry",
    "TwinClient",
    "Unreachable",
    "WhatIf",
]
