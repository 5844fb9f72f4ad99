"""The offloading problem: what a twin knows, what each action costs, and the policies that choose."""

from offloading.actions import CLOUD, LOCAL, MEC
from offloading.catalogue import load_policy
from offloading.errors import InputError, PolicyError, RoadtwinError
from offloading.observation import TWIN as observe
from offloading.policy import Feedback, Policy
from offloading.policy_file import label_onnx
from offloading.profile import Profile
from offloading.situation import Situation

__all__ = [
    "CLOUD",
    "LOCAL",
    "MEC",
    "Feedback",
    "InputError",
    "Policy",
    "PolicyError",
    "Profile",
    "RoadtwinError",
    "Situation",
    "label_onnx",
    "load_policy",
    "observe",
]
