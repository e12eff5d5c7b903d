"""What an individual is known to have survived while nobody watched it."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, ends_of_runs, previous
from workbench.observations.spells import CENSORED, Spells

RARE_SHARE = 0.05  # a way back that fewer take, as through a slip in the ids, hardly changes who is found


def unwatched_before(spells: Spells) -> Spells:
    """For each spell, the part of its stay that was survived unwatched just before its entry."""
    last_watched = np.where(spells.first, 0.0, previous(spells.zero + spells.exit, 0.0) - spells.zero)
    reached = spells.reached_before
    moved_unseen = ~spells.first & (reached != spells.state) & np.isin(reached, spells.state)

    # After a move that nobody saw, the stay is not known to have begun before entry.
    nothing_known = spells.follows | moved_unseen
    since = np.where(nothing_known, spells.entry, np.clip(last_watched, 0.0, spells.entry))
    return spells._replace(entry=since, last_seen=spells.entry, exit=spells.entry)


def recurring_events(spells: Spells) -> set[tuple[int, int]]:
    """Each state and outcome after which individuals come back to that state, at once or by way of others.

    To be found in the state says nothing of whether such an event happened unseen.
    """
    import networkx as nx

    ended = spells.ended
    state = spells.state[ended]
    outcome = spells.outcome[ended]
    seen_next = np.where(ends_of_runs(spells.individual), CENSORED, np.roll(spells.state, -1))[ended]

    paths = nx.DiGraph([*_usual_steps(state, outcome), *_usual_steps(outcome, seen_next)])
    paths.add_nodes_from(np.unique([spells.state, spells.outcome]).tolist())
    events = set(zip(state.tolist(), outcome.tolist()))
    return {(left, reached) for left, reached in events if nx.has_path(paths, reached, left)}


def _usual_steps(before: Array, after: Array) -> list[tuple[int, int]]:
    """The distinct pairs, but for those that are rare among the steps from their `before`."""
    shares = pd.Series(after).groupby(before).value_counts(normalize=True)
    return list(shares.index[shares > RARE_SHARE])
