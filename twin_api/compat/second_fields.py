"""Tasks, outcomes and servers cut down to what the second client can read, with the whole ones beside them.

That client refuses a field that it does not know in any of these, and a `via` other than its two.
"""

from msgspec.structs import replace

from offloading.model.options import ASSUMED_GIGACYCLES
from twin_api.messages import Outcome, Server, Task, Telemetry, with_defaults


def task(whole: Task) -> Task:
    if not (whole.variants or whole.upload_only or whole.where or whole.wait_s):
        return whole
    gigacycles = ASSUMED_GIGACYCLES if whole.gigacycles is None and whole.kind is None else whole.gigacycles
    cut: Task = with_defaults(
        replace(whole, gigacycles=gigacycles, variants=(), upload_only=False, where=None, wait_s=0.0, via=())
    )
    return cut


def outcome(whole: Outcome) -> Outcome:
    return replace(whole, link=None, variant=None, task=whole.task and task(whole.task))


def server(whole: Server) -> Server:
    return replace(whole, via="rsu" if whole.via in ("rsu", ("rsu",)) else "base_station", vehicle=False)


def hold_report(report: Telemetry) -> bool:
    """Whether its second fields say all there is."""
    tasks = report.queue.tasks if report.queue else ()
    is_plain = all(task(each) == each for each in tasks) and all(server(each) == each for each in report.servers)
    return is_plain and not report.links and report.attempts is None and not report.helps


def hold_entry(decided: Task, ended: Outcome | None) -> bool:
    return task(decided) == decided and (ended is None or outcome(ended) == ended)
