"""The paper's claims, each judged from the measurements. "The proposal" is `a3c-paper`."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from offloading.arrays import Floats
from trainer.paper.evidence import LIGHT_SHADOWING_DB, ByTarget, Evidence, Mean
from trainer.paper.measurements import FIXED_POLICIES, PROPOSAL
from trainer.paper.retraining import LEARNERS
from trainer.paper.sweeps import OTHER_CHOICES, SWEEPS, WEAK_STATION_DB, label
from trainer.paper.verdicts import Claim, OtherChoice, Verdict, all_above_zero, observed

_RIVALS = tuple(each for each in LEARNERS if each != PROPOSAL)
_PAPER_ACCURACY = 0.964
_LAST_TENTH = slice(-4, None)
_UP_TO_20_MPS = slice(4)
_LOW_RATES = 3
"""How many points of the sweep lie at or below [0.5, 0.7] arrivals a slot."""

Finding = tuple[Verdict, str]


def judge(evidence: Evidence) -> list[Claim]:
    checks: list[Callable[[Evidence], Claim]] = [
        partial(_beats, "dqn"),
        partial(_beats, "a3cl"),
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


def _listed(sweep: str, by_point: Floats, digits: int = 1) -> str:
    points = zip(by_point.mean(axis=1), (SWEEPS | OTHER_CHOICES)[sweep].spans, strict=False)
    return ", ".join(f"{value:.{digits}f} at {label(span)}" for value, span in points)


def _beats(rival: str, evidence: Evidence) -> Claim:
    """Runs with one training seed meet the same roads, so they are paired."""
    scores, learning = evidence.measured["paper"], evidence.learning
    first = Mean.of(scores[rival]["score"][0] - scores[PROPOSAL]["score"][0])
    lead, runs = Mean.of(learning[rival].scores - learning[PROPOSAL].scores), len(learning[rival].scores)
    over_runs = f"Over {runs} runs it leads by {lead.text()}." if runs > 1 else "One run each cannot show the spread."
    return Claim(
        f"The proposal beats {rival.upper()}.",
        all_above_zero(lead),
        f"In the paper scenario its first run leads by {first.text()} over the seeds. {over_runs}",
    )


def _converges_highest(evidence: Evidence) -> Claim:
    def ranked(merit: Mapping[str, Floats]) -> Verdict:
        return all_above_zero(Mean.of(merit[PROPOSAL] - merit["dqn"]), Mean.of(merit["dqn"] - merit["a3cl"]))

    rewards = {each: evidence.learning[each].curves["reward"][_LAST_TENTH].mean(axis=0) for each in LEARNERS}
    scores = {each: evidence.learning[each].scores for each in LEARNERS}
    return Claim(
        "In training, the proposal reaches the highest reward and A3CL the lowest.",
        ranked(rewards),
        "Over the last tenth: " + ", ".join(f"{each} {Mean.of(rewards[each]).text(5)}" for each in LEARNERS) + ".",
        "A training reward includes the cost of exploring, which differs between the learners.",
        OtherChoice(
            "how much each learner still explores at the end",
            "no exploring",
            ranked({each: -values for each, values in scores.items()}),
            "Scores: " + ", ".join(f"{each} {Mean.of(scores[each]).text()}" for each in LEARNERS) + ".",
        ),
    )


def _always_cheapest(evidence: Evidence) -> Claim:
    """The figures show one run of each learner, which cannot refute this. A fixed policy can."""

    def scores(policy: str) -> Floats:
        return np.concatenate([evidence.measured[name][policy]["score"] for name in SWEEPS if name != "dynamic-speed"])

    leads = {each: Mean.of(scores(each) - scores(PROPOSAL)) for each in (*FIXED_POLICIES, *_RIVALS)}
    beaten = {each: int((lead.value + lead.ci95 < 0).sum()) for each, lead in leads.items()}
    lowest = np.all([lead.value >= 0 for lead in leads.values()], axis=0)
    refuted = any(beaten[each] for each in FIXED_POLICIES)
    ahead = all_above_zero(*leads.values()) == Verdict.HOLDS
    by = ", ".join(f"{each} at {count}" for each, count in beaten.items() if count) or "none"
    return Claim(
        "Of the paper's policies, the proposal has the lowest cost at every point of every cost figure.",
        Verdict.FAILS if refuted else Verdict.HOLDS if ahead else Verdict.UNSETTLED,
        f"It is lowest or joint lowest at {lowest.sum()} of {len(lowest)} points. Lower beyond the interval: {by}.",
        "One policy serves all the points, and meets each in a small part of its training. The paper may have trained "
        "one for each point, which was not tried.",
    )


def _no_retransmissions(evidence: Evidence) -> Claim:
    def found(policy: str) -> Finding:
        lost = evidence.measured["dynamic-speed"][policy]["retransmissions"][_UP_TO_20_MPS]
        return observed(not lost.any()), f"Under {policy} a vehicle has {_listed('dynamic-speed', lost)} m/s."

    return Claim(
        "The proposal has no retransmissions from 5 to 20 m/s.",
        *found(PROPOSAL),
        "Without its position a policy must tell a cell's last slot from the gains, which vary by shadowing and "
        "fading. It takes a small risk rather than run a long task in the car.",
        OtherChoice(
            "the state is the paper's equation, without the position that its twin holds",
            "a rule that reads the position (greedy)",
            *found("greedy"),
        ),
    )


def _drops_start_late(evidence: Evidence) -> Claim:
    def found(sweep: str) -> Finding:
        drops = evidence.measured[sweep][PROPOSAL]["drops"]
        holds = not drops[:_LOW_RATES].any() and drops[_LOW_RATES:].any()
        return observed(holds), f"A vehicle drops {_listed(sweep, drops)}."

    return Claim(
        "The proposal drops tasks only above arrival rates of [0.5, 0.7].",
        *found("dynamic-rate"),
        "The MEC server finishes about 0.4 tasks a slot, so a queue that starts nearly full overflows at lower rates "
        "unless many tasks go to the cloud.",
        OtherChoice("the queue starts 91% full", "an empty queue at the start", *found("empty-queue")),
    )


def _with_weak_station(finding: Finding) -> OtherChoice:
    choice = f"{WEAK_STATION_DB} dB more loss to the base station"
    return OtherChoice("the path loss to the base station", choice, *finding)


def _cloud_drops_most(evidence: Evidence) -> Claim:
    def found(sweep: str) -> Finding:
        measured = evidence.measured[sweep]
        drops = {
            each: measured[each]["drops"].mean(axis=0) for each in (*FIXED_POLICIES, *LEARNERS) if each in measured
        }
        verdict = all_above_zero(*(Mean.of(drops["cloud"] - drops[each]) for each in drops if each != "cloud"))
        listed = ", ".join(f"{each} {counts.mean():.0f}" for each, counts in drops.items())
        return verdict, f"Mean drops a vehicle over the five rates: {listed}."

    return Claim(
        "All-cloud drops the most tasks.",
        *found("dynamic-rate"),
        "With the paper's 5 MHz, 1.25 W and -114 dBm and our path loss, the cloud is the quickest action.",
        _with_weak_station(found("weak-station")),
    )


def _local_overtakes_cloud(evidence: Evidence) -> Claim:
    def found(sweep: str) -> Finding:
        local, cloud = (evidence.measured[sweep][each]["drops"][-1] for each in ("local", "cloud"))
        measured = f"All-local drops {local.mean():.0f} tasks a vehicle, and all-cloud {cloud.mean():.0f}."
        return all_above_zero(Mean.of(local - cloud)), measured

    return Claim(
        "At [0.9, 1.1], all-local drops more than all-cloud.",
        *found("dynamic-rate"),
        other=_with_weak_station(found("weak-station")),
    )


def _cost_falls_fastest_first(evidence: Evidence) -> Claim:
    steps = np.diff(np.mean(SWEEPS["static-capacity"].spans, axis=1))[:, None]
    measured = evidence.measured["static-capacity"]
    falls = {each: -np.diff(measured[each]["score"], axis=0) / steps for each in ("mec", *LEARNERS)}
    listed = (f"{each} {fall[0].mean():.3f} against {fall[1:].mean(axis=1).max():.3f}" for each, fall in falls.items())
    return Claim(
        "Cost falls fastest as the MEC capacity goes from [2, 4] to [4, 6].",
        all_above_zero(*(Mean.of(fall[0] - fall[1:]) for fall in falls.values())),
        f"Fall for each gigacycle a slot, first step against the steepest later one: {', '.join(listed)}.",
        "A learner's changing mix of actions can outweigh the time that the server saves.",
    )


def _mec_share_rises(evidence: Evidence) -> Claim:
    shares = evidence.measured["static-capacity"][PROPOSAL]["mec"]
    return Claim(
        "The proposal sends more tasks to the MEC server as its capacity grows.",
        all_above_zero(Mean.of(shares[-1] - shares[0])),
        f"Its MEC share is {_listed('static-capacity', shares, 3)}.",
        "Even at [2, 4] the MEC server costs about a third of what the cloud does, so it gets nearly every task.",
    )


def _prediction_accuracy(evidence: Evidence) -> Claim:
    """The paper gives one figure for two links, so the better link may meet it."""

    def found(accuracy: ByTarget) -> Finding:
        rsu, station = (accuracy[each]["RNN"] for each in ("rsu_mbps", "base_station_mbps"))
        rsu_text, station_text = (Mean.of(each).text(1, 100) for each in (rsu, station))
        measured = f"1 - MAPE is {rsu_text}% to the RSU and {station_text}% to the base station."
        return all_above_zero(Mean.of(max(rsu, station, key=np.mean) - _PAPER_ACCURACY)), measured

    return Claim(
        "Throughput is predicted with 96.4% accuracy.",
        *found(evidence.prediction),
        "The next 10 slots' fading and new shadowing cannot be predicted, and a linear fit does about as well. The "
        "paper gives neither its shadowing nor its measure of accuracy.",
        OtherChoice("8 dB of shadowing", f"{LIGHT_SHADOWING_DB:g} dB of shadowing", *found(evidence.lightly_shadowed)),
    )
