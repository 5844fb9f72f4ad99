"""`roadtwin reproduce`, from weights to report."""

from dataclasses import replace
from pathlib import Path

from offloading.policies.catalogue import load_policy
from trainer.algorithms.predictors import SHIPPED
from trainer.paper.claims import judge
from trainer.paper.evidence import Evidence, judge_predictors, read_learning
from trainer.paper.figures import draw_all
from trainer.paper.measurements import FIXED_POLICIES, QUICK, Size, measure
from trainer.paper.report import write_report
from trainer.paper.retraining import LEARNERS, Budget, policy_path, retrain
from trainer.paper.verdicts import Claim
from vehicle_sim.pools import open_pool

_QUICK_BUDGET = Budget(
    seeds=1, decisions=1500, predictor_seeds=1, predictor_steps=10, scored_vehicles=1, scored_slots=30
)


def reproduce(
    out: Path,
    *,
    quick: bool,
    retrained: bool,
    workers: int,
    device: str,
    runs: int | None = None,
    decisions: int | None = None,
    ray: str | None = None,
) -> tuple[Path, list[Claim]]:
    """Write the report into `out`. Whatever an earlier call finished there is not done again.

    `runs` and `decisions` change the budget of each learner that is `retrained`.
    """
    size, budget = (QUICK, _QUICK_BUDGET) if quick else (Size(), Budget())
    budget = replace(budget, seeds=runs or budget.seeds, decisions=decisions or budget.decisions)
    trained = out / ("trained-quick" if quick else "trained") if retrained else SHIPPED
    learners = {name: str(policy_path(trained, name)) if retrained else name for name in reversed(LEARNERS)}
    policies = {name: name for name in (*FIXED_POLICIES, "greedy")} | learners | {"a3c": "a3c"}
    if retrained and ray is None:
        retrain(trained, budget, workers, device)
    with open_pool(ray, workers) as pool:
        if retrained and ray is not None:
            retrain(trained, budget, workers, device, pool)
        measured = measure(policies, size, out / "measurements", pool)
    versions = {name: load_policy(spec).version for name, spec in policies.items()}
    evidence = Evidence(size, versions, measured, read_learning(trained), *judge_predictors(trained, size))
    claims = judge(evidence)
    return write_report(evidence, claims, list(draw_all(evidence, out)), out), claims
