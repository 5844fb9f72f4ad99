"""A limit on the time that an ONNX model may take for a batch, for policies that come over the network."""

import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from offloading.arrays import Floats

BATCH_S = 0.05
VEHICLE_S = 0.0005
"""The slowest shipped network, the paper's, takes a third of this."""
_REST_FACTOR = 20
"""After an overrun the model rests this many times as long as it ran, so it can waste a twentieth of a core."""
_LOOK_EVERY_S = 0.005

Run = Callable[[Floats, Any], Floats]
"""From observations and onnxruntime's `RunOptions` to the model's answer."""


class Budgeted:
    """Runs the model in a thread and stops waiting at the budget, since onnxruntime cannot stop inside an operator.

    Where the system tells it, the time is the thread's processor time, so that a busy machine fails no policy.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._rests_until = 0.0
        thread = threading.Thread(target=_work, args=(self._jobs,), name="policy", daemon=True)
        thread.start()
        weakref.finalize(self, self._jobs.put, None)
        self._clock: Callable[[], float] = time.monotonic
        if thread.ident and hasattr(time, "pthread_getcpuclockid"):
            self._clock = partial(time.clock_gettime, time.pthread_getcpuclockid(thread.ident))

    def __call__(self, observations: Floats) -> Floats:
        import onnxruntime

        if time.monotonic() < self._rests_until:
            raise TimeoutError("it is resting after it overran its time budget")
        budget_s = BATCH_S + VEHICLE_S * len(observations)
        options, answer, started = onnxruntime.RunOptions(), Future[Floats](), self._clock()
        self._jobs.put(partial(_fulfil, answer, partial(self._run, observations, options)))
        while not wait([answer], _LOOK_EVERY_S).done:
            if self._clock() - started > budget_s:
                options.terminate, self._rests_until = True, float("inf")
                answer.add_done_callback(lambda _: self._rest(self._clock() - started))
                raise TimeoutError(
                    f"it overran its time budget, which is {1000 * budget_s:g} ms for a batch of {len(observations)}"
                )
        return answer.result()

    def _rest(self, ran_s: float) -> None:
        self._rests_until = time.monotonic() + _REST_FACTOR * ran_s


def _work(jobs: "queue.SimpleQueue[Callable[[], None] | None]") -> None:
    for job in iter(jobs.get, None):
        job()
        del job  # It would keep a discarded policy, and so this thread, alive.


def _fulfil(answer: Future[Floats], compute: Callable[[], Floats]) -> None:
    try:
        answer.set_result(compute())
    except Exception as error:  # onnxruntime's errors share no base class.
        answer.set_exception(error)
