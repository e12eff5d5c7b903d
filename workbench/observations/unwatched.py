"""What an individual is known to have survived while nobody watched it."""

import numpy as np

from workbench.common.arrays import ends_of_runs, previous
from workbench.observations.spells import Spells

FEW = 0.05  # of an event's rows, which may be followed by more of the same life through a slip in the ids


def unwatched_before(spells: Spells) -> Spells:
    """For each spell, the part of its stay that was survived unwatched just before its entry."""
    last_watched = np.where(spells.first, 0.0, previous(spells.zero + spells.exit, 0.0) - spells.zero)
    since = np.where(spells.follows, spells.entry, np.clip(last_watched, 0.0, spells.entry))
    return spells._replace(entry=since, last_seen=spells.entry, exit=spells.entry)


def recurring_events(spells: Spells) -> set[tuple[int, int]]:
    """Each state and outcome after which individuals go on in that state, as after a bout of illness.

    To be found in the state says nothing of whether such an event happened unseen.
    """
    stays_on = ~ends_of_runs(spells.individual) & (np.roll(spells.state, -1) == spells.state)
    recurs = spells.ended & (stays_on | (spells.outcome == spells.state))
    pairs = set(zip(spells.state[recurs].tolist(), spells.outcome[recurs].tolist()))
    return {pair for pair in pairs if recurs[(spells.state == pair[0]) & (spells.outcome == pair[1])].mean() > FEW}
