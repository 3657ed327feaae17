"""Which scenarios and replicates are kept as examples, for the figures to show in detail."""

import numpy as np

#: Scenarios past this many are left out of the figures that show each one in its own panel.
MOST_SCENARIOS = 12
POPULATION_REPLICATES = 50


def shown_scenarios(count: int) -> list[int]:
    """Return the positions of the scenarios to show, spread evenly through the grid."""
    return [round(at) for at in np.linspace(0, count - 1, min(count, MOST_SCENARIOS))]
