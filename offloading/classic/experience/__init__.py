"""What a fleet has learned from the outcomes of its tasks. The simulator and the twin service share this code.

docs/slots.md has the method. In the order of a task's life:

    consultation = experience.consult(situation, context)    # consultation.situation has the learned estimates
    experience.decided(consultation)                         # the evidence behind them fades a little
    own = experience.learn(consultation.memos(), results, own)
"""

from offloading.classic.experience.advice import best_servers, give_up_after_s, probes
from offloading.classic.experience.context import MEMO, MEMO_VERSION, Context, Uplink
from offloading.classic.experience.fleet import Consultation, Experience
from offloading.classic.experience.results import ABANDONED, FAILED, FINISHED, LOST, Results
from offloading.classic.experience.summary import Summary, summarise
from offloading.classic.experience.table import CHANGE, FADING, MAX_ROWS
from offloading.classic.experience.witness import OWN, OWN_VERSION

__all__ = [
    "ABANDONED",
    "CHANGE",
    "FADING",
    "FAILED",
    "FINISHED",
    "LOST",
    "MAX_ROWS",
    "MEMO",
    "MEMO_VERSION",
    "OWN",
    "OWN_VERSION",
    "Consultation",
    "Context",
    "Experience",
    "Results",
    "Summary",
    "Uplink",
    "best_servers",
    "give_up_after_s",
    "probes",
    "summarise",
]
