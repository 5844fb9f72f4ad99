"""The offloading problem: what a twin knows, what each action costs, and the policies that choose."""

import sys

from offloading.classic.observation import TWIN as observe
from offloading.classic.situation import Situation
from offloading.decide import Options
from offloading.errors import InputError, PolicyError, RoadtwinError
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.profile import Profile
from offloading.moved import MovedModules
from offloading.policies.catalogue import load_policy
from offloading.policies.option_rules import OptionRule, scores_options
from offloading.policies.options_1 import observe_options
from offloading.policies.policy import Feedback, Policy
from offloading.policies.policy_file import label_onnx

__all__ = [
    "CLOUD",
    "LOCAL",
    "MEC",
    "Feedback",
    "InputError",
    "OptionRule",
    "Options",
    "Policy",
    "PolicyError",
    "Profile",
    "RoadtwinError",
    "Situation",
    "label_onnx",
    "load_policy",
    "observe",
    "observe_options",
    "scores_options",
]

sys.meta_path.insert(0, MovedModules())
