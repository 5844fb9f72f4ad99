"""A rule that scores options takes any number of servers, links and variants.

roadtwin evaluate --policy examples/options.py:considerate --policy greedy
roadtwin up --policy examples/options.py:considerate
"""

import numpy as np

from offloading import Options, scores_options


@scores_options
def considerate(options: Options) -> np.ndarray:
    """The lowest expected cost, if the delay to other vehicles is priced like one's own and lost quality is dear."""
    estimates, profiles = options.estimates, options.profiles
    toll = profiles.delay_weight * estimates.delay_to_others_s / profiles.slot_s
    return -(estimates.expected_cost + toll) / (0.1 + options.variants.quality)
