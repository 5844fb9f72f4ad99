"""A turn's questions: a repeat gets its first answer, and the others are decided together and recorded."""

from collections.abc import Sequence

from msgspec.structs import replace

from twin_api.messages import MAX_OUTCOMES
from twin_api.problems import Problem, problem
from twin_api.replica.metrics import Metrics
from twin_api.store.entries import encode_entry, opened
from twin_api.store.history import Kept
from twin_api.store.twin import Twin
from twin_api.twins.decisions import Decider
from twin_api.twins.operations import Decide, Operation, Turn


async def answer(turn: Turn, decider: Decider, history_size: int) -> None:
    if not (asked := [(twin, operation) for twin, operation in turn.asked if not _repeat(twin, operation)]):
        return
    answers = await decider.decide(asked)
    keys: set[tuple[Twin, bytes]] = set()
    for (twin, operation), each in zip(asked, answers, strict=True):
        if (twin, operation.key) in keys and _repeat(twin, operation):
            continue
        if isinstance(each, Problem):
            operation.refusal = each
        elif not twin.revision:
            operation.refusal = problem("twin_not_found", f"Twin {twin.id} has just been deleted", "id")
        else:
            keys.add((twin, operation.key))
            decision, history, receipt = each.decision, twin.history, operation.receipt
            twin.revision += 1
            twin.touch(turn.now_us)
            decision.revision, decision.report, operation.result = twin.revision, receipt, decision
            if receipt:
                decision.warnings += ["telemetry_refused"] if receipt.reason == "older" else operation.warnings
            operation.warnings = decision.warnings
            time_s, attempt = twin.state.report.time_s if twin.state else None, operation.request.attempt
            entry = encode_entry(
                history.decisions + 1, operation.trip, time_s, attempt, operation.task, decision, each.figures
            )
            is_news = decision.action != history.last_action
            kept = Kept(entry, each.memo, b"", each.memo_version)
            history.record(operation.key, decision.action, kept, history_size, _awaits_outcomes(twin))
            if each.under_way:
                each.under_way.key, earlier = operation.key, [old for old in twin.under_way if old.job.until > each.now]
                turn.exchange.hold(twin, [*earlier, each.under_way])
            if is_news:
                turn.exchange.share(twin, twin.state)


def count(operations: Sequence[Operation], metrics: Metrics) -> None:
    """Of operations that have been stored."""
    statuses: dict[str, int] = {}
    for operation in operations:
        for each in operation.outcomes:
            statuses[each.outcome.status] = statuses.get(each.outcome.status, 0) + 1
        for code in operation.warnings:
            metrics.warnings.labels(code).inc()
        if type(operation) is Decide and operation.result and operation.result.probe:
            metrics.probes.inc()
    for status, outcomes in statuses.items():
        metrics.outcomes.labels(status).inc(outcomes)


def _awaits_outcomes(twin: Twin) -> bool:
    """In continuous time many tasks are under way, and a report that comes late brings all their outcomes at once."""
    return twin.terms.profile.continuous and (twin.memories.has_learned or twin.history.decisions < MAX_OUTCOMES)


def _repeat(twin: Twin, operation: Decide) -> bool:
    """Give the first answer, if there was one. Only a request that differs from the first adds warnings to it.

    An answer that put the start off is not given again: the task is decided anew, with the arrival that it had.
    """
    position = twin.history.position(operation.key)
    if position is None or (kept := twin.history.at(position)) is None:
        return False
    first, report, receipt = opened(kept.entry, b""), operation.request.telemetry, operation.receipt
    if first.decision.start_after_s and not kept.outcome:
        if operation.task.arrived_s is None and first.task.work == operation.task.work:
            operation.task = replace(operation.task, arrived_s=first.task.arrived_s)
        return False
    decision, codes = first.decision, list(operation.warnings)
    if first.task.work != operation.task.work:
        codes.append("task_id_reused")
    if report and receipt and receipt.reason == "older" and (codes or report.time_s != first.time_s):
        codes.append("telemetry_refused")
    if codes:
        decision.warnings, decision.report = list(dict.fromkeys(decision.warnings + codes)), receipt
    operation.first_answer, operation.warnings = decision, codes
    return True
