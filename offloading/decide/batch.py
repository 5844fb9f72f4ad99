"""A batch of questions, and the flat table of their options."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from offloading.arrays import Ints
from offloading.compiled import Record, Records, Rows
from offloading.experience.forecasts import Forecast
from offloading.model.attempts import Attempt
from offloading.model.options import Estimate, Link, Option, Question, Server, Variant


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


class Candidate(Record):
    """One row of the flat table: an option, and what each stage has found out about it."""

    option: Option
    attempt: Attempt
    upload: Forecast
    run: Forecast
    estimate: Estimate
    score: float
    probability: float
    """That it was chosen, exploration included."""
    is_in_play: bool


class Tables(NamedTuple):
    """A batch and its options, as compiled code takes them. Question q has the options offsets[q] to offsets[q + 1]."""

    questions: Rows[Question]
    profiles: Rows[Any]
    links: Rows[Link]
    servers: Rows[Server]
    variants: Rows[Variant]
    offsets: Rows[int]
    candidates: Rows[Candidate]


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

    @property
    def estimates(self) -> Any:
        return self.candidates["estimate"].view(np.recarray)

    @property
    def questions(self) -> Any:
        return self.batch.questions[self.question].view(np.recarray)

    @property
    def profiles(self) -> Any:
        return self.batch.profiles[self.question].view(np.recarray)

    @property
    def links(self) -> Any:
        return self.batch.links[self.candidates["option"]["link"]].view(np.recarray)

    @property
    def servers(self) -> Any:
        return self.batch.servers[self.candidates["option"]["server"]].view(np.recarray)

    @property
    def variants(self) -> Any:
        return self.batch.variants[self.candidates["option"]["variant"]].view(np.recarray)
