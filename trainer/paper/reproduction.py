"""`roadtwin reproduce`, from weights to report."""

from pathlib import Path

from offloading.catalogue import BASELINES, load_policy
from trainer.paper.claims import Claim, judge
from trainer.paper.evidence import Evidence, judge_predictors, read_learning
from trainer.paper.figures import draw_all
from trainer.paper.measurements import QUICK, Size, measure
from trainer.paper.report import write_report
from trainer.paper.retraining import LEARNERS, Budget, policy_path, retrain
from trainer.predictors import SHIPPED

_QUICK_BUDGET = Budget(
    seeds=1, decisions=1500, predictor_seeds=1, predictor_steps=10, scored_vehicles=1, scored_slots=30
)


def reproduce(out: Path, *, quick: bool, retrained: bool, workers: int, device: str) -> tuple[Path, list[Claim]]:
    """Write the report into `out`. Whatever an earlier call finished there is not done again."""
    size, trained = QUICK if quick else Size(), SHIPPED
    learners = {name: name for name in reversed(LEARNERS)}
    if retrained:
        trained = out / ("trained-quick" if quick else "trained")
        retrain(trained, _QUICK_BUDGET if quick else Budget(), workers, device)
        learners = {name: str(policy_path(trained, name)) for name in learners}
    policies = {name: name for name in BASELINES} | learners | {"a3c": "a3c"}
    versions = {name: load_policy(spec).version for name, spec in policies.items()}
    measured = measure(policies, size, out / "measurements", workers)
    evidence = Evidence(size, versions, measured, read_learning(trained), *judge_predictors(trained, size))
    claims = judge(evidence)
    return write_report(evidence, claims, list(draw_all(evidence, out)), out), claims
