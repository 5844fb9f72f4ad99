"""A batch of questions, and the flat table of their options."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from offloading.arrays import Ints
from offloading.compiled import Record, Records, Rows, zeros
from offloading.experience.forecasts import Forecast
from offloading.model.attempts import Attempt
from offloading.model.options import Choice, Estimate, Link, Option, Question, Server, Variant, Waypoint
from offloading.model.profile import ProfileRow


class Batch(NamedTuple):
    """Tables of the records in `offloading.model.options`."""

    questions: Records
    profiles: Records
    """One row of `Profiles` for each question."""
    links: Records
    """The first is NO_LINK."""
    servers: Records
    variants: Records
    memories: Records
    """MEMORIES for each vehicle."""
    sites: int
    """One more than the highest site."""
    waypoints: Records = zeros(Waypoint, 0)


class Reach(Record):
    """The vehicle's course through its link's cell, at the time of its report. NaN where that is not known."""

    speed_mps: float
    """Relative to the cell's centre."""
    left_m: float


class Candidate(Record):
    """One row of the flat table: an option, and what each stage has found out about it."""

    option: Option
    attempt: Attempt
    reach: Reach
    upload: Forecast
    run: Forecast
    estimate: Estimate
    cost_without_rerun: float
    score: float
    probability: float
    """That it was chosen, exploration included."""
    is_in_play: bool


class Tables(NamedTuple):
    """A batch and its options, as compiled code takes them. Question q has the options offsets[q] to offsets[q + 1]."""

    questions: Rows[Question]
    profiles: Rows[ProfileRow]
    links: Rows[Link]
    servers: Rows[Server]
    variants: Rows[Variant]
    offsets: Rows[int]
    candidates: Rows[Candidate]
    choices: Rows[Choice]


@dataclass(frozen=True)
class Options:
    """What a rule that scores options is given. Each table has one row for each option, and its fields as attributes.

    `options.estimates.expected_cost` and `options.links.price_per_mb` are arrays of the same length. The fields are
    those of the records in `offloading.model.options`. An option in the car has a link of zeros.
    """

    batch: Batch
    candidates: Records

    def __len__(self) -> int:
        return len(self.candidates)

    @property
    def question(self) -> Ints:
        """Options of one question have the same number here, and follow each other."""
        return self.candidates["option"]["question"]

    @property
    def action(self) -> Ints:
        """LOCAL, MEC or CLOUD."""
        return self.candidates["option"]["action"]

    @cached_property
    def estimates(self) -> Any:
        return self.candidates["estimate"].view(np.recarray)

    @cached_property
    def upload(self) -> Any:
        """With `run`, what experience says of that part with nobody else about: a `Forecast`."""
        return self.candidates["upload"].view(np.recarray)

    @cached_property
    def run(self) -> Any:
        return self.candidates["run"].view(np.recarray)

    @cached_property
    def questions(self) -> Any:
        return self._of_each(self.batch.questions, "question")

    @cached_property
    def profiles(self) -> Any:
        return self._of_each(self.batch.profiles, "question")

    @cached_property
    def links(self) -> Any:
        return self._of_each(self.batch.links, "link")

    @cached_property
    def servers(self) -> Any:
        return self._of_each(self.batch.servers, "server")

    @cached_property
    def variants(self) -> Any:
        return self._of_each(self.batch.variants, "variant")

    def _of_each(self, table: Records, index: str) -> Any:
        return table.take(self.candidates["option"][index]).view(np.recarray)
