"""The physical world. Importing this package registers the Gymnasium environment `roadtwin/Offloading-v0`."""

import gymnasium

from vehicle_sim.experiment import Experiment, load_experiment
from vehicle_sim.files.table import Hints
from vehicle_sim.study.evaluation import Difference, Result, evaluate, paired_difference
from vehicle_sim.study.records import TaskRecord
from vehicle_sim.world.models import EndedTasks, Links

__all__ = [
    "Difference",
    "EndedTasks",
    "Experiment",
    "Hints",
    "Links",
    "Result",
    "TaskRecord",
    "evaluate",
    "load_experiment",
    "paired_difference",
]

gymnasium.register(
    "roadtwin/Offloading-v0",
    entry_point="vehicle_sim.envs.single:OffloadingEnv",
    vector_entry_point="vehicle_sim.envs.vector:OffloadingVectorEnv",
)
