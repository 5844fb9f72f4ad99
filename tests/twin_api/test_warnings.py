"""What a twin says when a vehicle's clocks or task ids are not what they should be."""

import time

from offloading import Profile
from tests.samples import metric, report, task


def warned(twins, code):
    return metric(twins, f'roadtwin_warnings_total{{code="{code}"}}')


def test_one_timestamp_far_in_the_future_is_warned_of_and_does_not_lock_the_twin_out(serve):
    replicas = serve(), serve()
    replicas[0].report("car", report(1e10))
    decisions = [replicas[n % 2].decide("car", task(n), telemetry=report(10 + n)) for n in range(4)]
    assert [each.warnings for each in decisions] == [["telemetry_refused"], ["telemetry_refused"], ["clock_reset"], []]
    assert [each.report.reason for each in decisions] == ["older", "older", None, None]
    assert (warned(replicas[1], "telemetry_refused"), warned(replicas[0], "clock_reset")) == (1, 1)


def test_after_a_quick_reboot_the_new_clock_is_taken_once_the_old_state_is_stale(serve):
    twins = serve(stale_after_s=0.3)
    twins.decide("car", task(), telemetry=report(30))
    again = twins.decide("car", task(), telemetry=report(0))
    assert (again.warnings, again.report.applied) == (["telemetry_refused"], False)
    time.sleep(0.3)
    assert [twins.report("car", report(second)).applied for second in (1, 1, 1, 2, 3)] == [False] * 3 + [True] * 2


def test_a_task_id_that_is_used_again_gets_the_first_answer_and_a_warning(twins):
    first = twins.decide("car", task(), telemetry=report())
    reused = twins.decide("car", task(size_mb=9))
    assert (reused.warnings, reused.estimates, reused.revision) == (["task_id_reused"], first.estimates, first.revision)
    assert (twins.decide("car", task()), first.warnings, warned(twins, "task_id_reused")) == (first, [], 1)


def test_an_arrival_on_another_clock_is_warned_of_and_not_counted_as_waiting(twins):
    twins.report("car", report(50_000))
    decisions = [twins.decide("car", task(n, arrived_s=at)) for n, at in enumerate((49_999, 50_000.1, 12, 1.8e9))]
    assert [each.warnings for each in decisions] == [[], [], ["clock_mismatch"], ["clock_mismatch"]]
    assert [each.estimates.local.latency_s for each in decisions] == [1.5, 0.5, 0.5, 0.5]
    assert warned(twins, "clock_mismatch") == 2


def test_a_task_much_shorter_than_the_slot_is_warned_of(twins):
    twins.set_profile("slotted", Profile())
    decisions = [twins.decide(name, task(gigacycles=0.3), telemetry=report()) for name in ("slotted", "continuous")]
    assert ["short_task" in each.warnings for each in decisions] == [True, False]
