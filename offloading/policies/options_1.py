"""The observation `options-1`: one row for each option, free of scale."""

import numpy as np

from offloading.arrays import Floats
from offloading.classic.observation import LIMIT
from offloading.decide import Options
from offloading.model.actions import CLOUD, LOCAL, MEC

VERSION = "options-1"
COLUMNS = (
    *("is_local", "is_mec", "is_cloud", "quality", "regret", "slowness", "tail", "upload_share", "run_share"),
    *("spread", "handover_risk", "failure_risk", "late_share", "energy_share", "rent_share", "uploads", "jobs"),
    *("delay_to_others", "untried"),
)

_TINY = 1e-12


def observe_options(options: Options) -> Floats:
    """float32 of shape [options, 19]. docs/own-policies.md has the columns."""
    estimates, profiles, question = options.estimates, options.profiles, options.question
    cost, service_s = estimates.expected_cost + _TINY, estimates.service_s + _TINY

    def over_least(values: Floats) -> Floats:
        least = np.full(len(options.batch.questions), np.inf)
        np.minimum.at(least, question, values)
        return np.asarray(np.log(values / least[question]))

    columns = {
        "is_local": options.action == LOCAL,
        "is_mec": options.action == MEC,
        "is_cloud": options.action == CLOUD,
        "quality": options.variants.quality,
        "regret": over_least(cost),
        "slowness": over_least(service_s),
        "tail": np.log(estimates.latency_p90_s / options.questions.deadline_s + _TINY),
        "upload_share": estimates.upload_s / service_s,
        "run_share": estimates.run_s / service_s,
        "spread": estimates.spread,
        "handover_risk": estimates.handover_risk,
        "failure_risk": estimates.failure_risk,
        "late_share": profiles.late_penalty * estimates.late_s / profiles.slot_s / cost,
        "energy_share": profiles.energy_weight * estimates.energy_j / profiles.slot_s / cost,
        "rent_share": profiles.rent_weight * estimates.rent / cost,
        "uploads": np.log1p(estimates.uploads),
        "jobs": np.log1p(estimates.jobs),
        "delay_to_others": estimates.delay_to_others_s / service_s,
        "untried": 1 / np.sqrt(1 + estimates.samples),
    }
    return np.column_stack([columns[name] for name in COLUMNS]).clip(-LIMIT, LIMIT).astype(np.float32)
