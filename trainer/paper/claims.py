"""The paper's claims, each judged from the measurements. "The proposal" is `a3c-paper`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats
from trainer.paper.evidence import Evidence, Mean
from trainer.paper.retraining import LEARNERS
from trainer.paper.sweeps import SWEEPS, label

PROPOSAL = "a3c-paper"
_PAPER_POLICIES = ("local", "mec", "cloud", "random", *LEARNERS)
_PAPER_ACCURACY = 0.964


class Claim(NamedTuple):
    claim: str
    measured: str
    holds: bool
    why_not: str
    """What in the model stands in the claim's way. Shown only if it does not hold."""


def judge(evidence: Evidence) -> list[Claim]:
    checks: list[Callable[[Evidence], Claim]] = [
        lambda each: _beats(each, "dqn", "DQN"),
        lambda each: _beats(each, "a3cl", "A3CL"),
        _converges_highest,
        _always_cheapest,
        _no_retransmissions,
        _drops_start_late,
        _cloud_drops_most,
        _local_overtakes_cloud,
        _cost_falls_fastest_first,
        _mec_share_rises,
        _prediction_accuracy,
    ]
    return [check(evidence) for check in checks]


def _means(evidence: Evidence, sweep: str, policy: str, metric: str) -> Floats:
    return np.asarray(evidence.measured[sweep][policy][metric].mean(axis=1))


def _listed(sweep: str, values: Floats, digits: int = 1) -> str:
    return ", ".join(
        f"{value:.{digits}f} at {label(span)}" for value, span in zip(values, SWEEPS[sweep].spans, strict=False)
    )


def _beats(evidence: Evidence, rival: str, name: str) -> Claim:
    """It must win beyond the interval on the same seeds, and in the mean over the training seeds."""
    scores = evidence.measured["paper"]
    lead = Mean.of(scores[rival]["score"][0] - scores[PROPOSAL]["score"][0])
    ours, theirs = (Mean.of(evidence.learning[each].scores) for each in (PROPOSAL, rival))
    return Claim(
        f"The proposal beats {name}.",
        f"In the paper scenario it leads by {lead.text()}. "
        f"Over the training seeds it scores {ours.text()}, and {rival} {theirs.text()}.",
        bool(lead.value > lead.ci95 and ours.value < theirs.value),
        "Fading is independent from slot to slot at 10 m/s and the capacity is redrawn every slot, so histories and "
        "predictions have little to add to the current slot. What would help is the position, which the paper's state "
        "lacks. All three learners end near all-MEC; far longer training might separate them.",
    )


def _converges_highest(evidence: Evidence) -> Claim:
    final = {each: float(evidence.learning[each].curves["reward"][-4:].mean()) for each in LEARNERS}
    return Claim(
        "In training, the proposal reaches the highest reward and A3CL the lowest.",
        "Mean reward over the last tenth: " + ", ".join(f"{each} {reward:.4f}" for each, reward in final.items()) + ".",
        max(final, key=final.__getitem__) == PROPOSAL and min(final, key=final.__getitem__) == "a3cl",
        "The paper's entropy weight, 0.01, is as large as its rewards, so both actor-critics keep exploring, while "
        "DQN ends at 2% random actions. Evaluation takes each policy's likeliest action instead.",
    )


def _always_cheapest(evidence: Evidence) -> Claim:
    sweeps = [name for name in SWEEPS if name != "dynamic-speed"]
    scores = np.array(
        [np.concatenate([_means(evidence, name, each, "score") for name in sweeps]) for each in _PAPER_POLICIES]
    )
    wins = dict(zip(_PAPER_POLICIES, (scores == scores.min(axis=0)).sum(axis=1).tolist(), strict=True))
    return Claim(
        "Of the paper's policies, the proposal has the lowest cost at every point of every cost figure.",
        f"Of {scores.shape[1]} points, the lowest or joint lowest is "
        + ", ".join(f"{each} at {count}" for each, count in wins.items() if count)
        + ".",
        wins[PROPOSAL] == scores.shape[1],
        "The three learners end close together, for the reason in the first rows, "
        "and the order changes from point to point.",
    )


def _no_retransmissions(evidence: Evidence) -> Claim:
    ours, seeing = (_means(evidence, "dynamic-speed", each, "retransmissions")[:4] for each in (PROPOSAL, "a3c"))
    return Claim(
        "The proposal has no retransmissions from 5 to 20 m/s.",
        f"A vehicle has {_listed('dynamic-speed', ours)} m/s. Under a3c it has {_listed('dynamic-speed', seeing)}.",
        not ours.any(),
        "Without its position a policy must tell a cell's last slot from the gains, which vary by 8 dB of shadowing "
        "and by fading. a3c is told the time left in the cell.",
    )


def _drops_start_late(evidence: Evidence) -> Claim:
    drops = _means(evidence, "dynamic-rate", PROPOSAL, "drops")
    cloud_share = _means(evidence, "dynamic-rate", PROPOSAL, "cloud")[2]
    return Claim(
        "The proposal drops tasks only above arrival rates of [0.5, 0.7].",
        f"A vehicle drops {_listed('dynamic-rate', drops)}.",
        bool(not drops[:3].any() and drops[3:].any()),
        "The MEC server finishes about 0.4 tasks a slot and the queue starts 91% full, so at [0.5, 0.7] only the cloud "
        f"keeps up. The proposal, which met such rates in a small part of its training, sends {cloud_share:.0%} there.",
    )


def _cloud_drops_most(evidence: Evidence) -> Claim:
    drops = {each: float(_means(evidence, "dynamic-rate", each, "drops").mean()) for each in _PAPER_POLICIES}
    slots = _means(evidence, "paper", "cloud", "latency_s")[0] / 0.2
    return Claim(
        "All-cloud drops the most tasks.",
        "Mean drops a vehicle over the five rates: "
        + ", ".join(f"{each} {count:.0f}" for each, count in drops.items())
        + ".",
        max(drops, key=drops.__getitem__) == "cloud",
        f"With the paper's 5 MHz, 1.25 W and -114 dBm, the cloud takes {slots:.2f} slots a task. That is the quickest "
        "of the three actions, so it drains the queue best.",
    )


def _local_overtakes_cloud(evidence: Evidence) -> Claim:
    local, cloud = (_means(evidence, "dynamic-rate", each, "drops")[-1] for each in ("local", "cloud"))
    return Claim(
        "At [0.9, 1.1], all-local drops more than all-cloud.",
        f"All-local drops {local:.0f} tasks a vehicle, and all-cloud {cloud:.0f}.",
        bool(local > cloud),
        "The run is too short for the queues to overflow.",
    )


def _cost_falls_fastest_first(evidence: Evidence) -> Claim:
    middles = np.mean(SWEEPS["static-capacity"].spans, axis=1)
    falls = {
        each: -np.diff(_means(evidence, "static-capacity", each, "score")) / np.diff(middles)
        for each in ("mec", *LEARNERS)
    }
    return Claim(
        "Cost falls fastest as the MEC capacity goes from [2, 4] to [4, 6].",
        "Fall for each gigacycle a slot, first step against the steepest later one: "
        + ", ".join(f"{each} {fall[0]:.3f} against {fall[1:].max():.3f}" for each, fall in falls.items())
        + ".",
        all(fall.argmax() == 0 for fall in falls.values()),
        "A learner's changing mix of actions can outweigh the time that the server saves.",
    )


def _mec_share_rises(evidence: Evidence) -> Claim:
    shares = _means(evidence, "static-capacity", PROPOSAL, "mec")
    return Claim(
        "The proposal sends more tasks to the MEC server as its capacity grows.",
        f"Its MEC share is {_listed('static-capacity', shares, 3)}.",
        bool((np.diff(shares) > 0).all()),
        "Even at [2, 4] the MEC server costs about a third of what the cloud does, "
        "so it gets nearly every task already.",
    )


def _prediction_accuracy(evidence: Evidence) -> Claim:
    rsu, station = (Mean.of(evidence.prediction[each]["RNN"]) for each in ("rsu_mbps", "base_station_mbps"))
    return Claim(
        "Throughput is predicted with 96.4% accuracy.",
        f"1 - MAPE is {rsu.text(1, 100)}% to the RSU and {station.text(1, 100)}% to the base station.",
        bool(min(rsu.value, station.value) >= _PAPER_ACCURACY),
        "The next 10 slots' fading and new shadowing cannot be predicted, and a linear fit does about as well. The "
        "paper gives neither its shadowing nor its measure of accuracy.",
    )
