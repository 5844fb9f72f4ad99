"""The fleet's table. The same lessons in the same order leave the same rows, wherever they are taught."""

import numpy as np

from offloading.compiled import Records, zeros
from offloading.experience.beliefs import Row
from offloading.experience.keyed import Keyed
from offloading.experience.lessons import Lesson, draw_lessons
from offloading.experience.subjects import MEMBER
from offloading.experience.teaching import ROWS_A_LESSON, put, set_keys, teach

MAX_ROWS = 65_536

_KEPT_WHEN_FULL = 0.875
_LEAST_ROOM_ON_TRIAL = 0.25
_PROVEN_SAMPLES = 4


class Experience(Keyed):
    def __init__(self, max_rows: int = MAX_ROWS) -> None:
        super().__init__(Row)
        self.max_rows = max_rows
        self.taught = 0
        """How many lessons it has had."""

    def lessons_of(self, attempts: Records, outcomes: Records, memories: Records) -> Records:
        """Update the vehicles' memories by these outcomes, oldest first. The table stays as it is."""
        draw_lessons(self.buckets, self.records, memories, attempts, outcomes, lessons := zeros(Lesson, len(outcomes)))
        return lessons

    def learn(self, lessons: Records) -> None:
        self.reserve(len(lessons) * ROWS_A_LESSON)
        teach(self.buckets, self.records, self.count, lessons, self.taught)
        self.taught += len(lessons)
        self._make_room()

    def take(self, rows: Records, replace: bool) -> None:
        """Whole rows from elsewhere. Those that are known here stay as they are, unless `replace`."""
        self.reserve(len(rows))
        put(self.buckets, self.records, self.count, rows, replace)
        self._make_room()

    def _make_room(self) -> None:
        """Segmented LRU (Karedla, Love and Wherry, 1994): a flood of rows that are seen once displaces no proven one.

        Rows on trial keep a quarter of the table, so that new ones can prove themselves.
        """
        if len(self) <= self.max_rows:
            return
        rows = self.used
        newest_first = np.lexsort((rows["key"], -rows["taught"]))
        is_proven = np.where(rows["label"]["term"] <= MEMBER, rows["voters"] > 1, rows["samples"] >= _PROVEN_SAMPLES)
        proven, on_trial = newest_first[is_proven[newest_first]], newest_first[~is_proven[newest_first]]
        room = int(self.max_rows * _KEPT_WHEN_FULL)
        on_trial = on_trial[: max(room - len(proven), int(room * _LEAST_ROOM_ON_TRIAL))]
        self.keep(np.concatenate([proven[: room - len(on_trial)], on_trial]))


def with_keys(rows: Records) -> Records:
    """Rows that were made from their labels alone."""
    set_keys(rows)
    return rows
