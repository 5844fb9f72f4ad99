"""A decision in real time, over any list of options. docs/decisions.md has the equations.

list      listing.py    every variant, on every server, over every link that leads there
filter    listing.py    what cannot be done is ruled out, with the reason
          waiting.py    for a task that may wait, the best later start on each link; ahead.py has the road
estimate  estimating.py each option's times, risks and cost, under the load so far
score     the policy    one number for each option
explore   choosing.py   the best, or now and then a probe
          claims.py     the choice adds to the load
hedge     hedging.py    when to give up, and a backup to race
"""

from offloading.decide.batch import Batch, Options
from offloading.decide.stages import Deciding, Draw, Scorer, Scores, Table, decide, foresee, step_draws

__all__ = ["Batch", "Deciding", "Draw", "Options", "Scorer", "Scores", "Table", "decide", "foresee", "step_draws"]
