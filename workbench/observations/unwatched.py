"""What an individual is known to have survived while nobody watched it."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, ends_of_runs, previous
from workbench.observations.spells import CENSORED, Spells

FEW = 0.05  # a way back that fewer take, as through a slip in the ids, hardly changes who is found


def unwatched_before(spells: Spells) -> Spells:
    """For each spell, the part of its stay that was survived unwatched just before its entry."""
    last_watched = np.where(spells.first, 0.0, previous(spells.zero + spells.exit, 0.0) - spells.zero)
    reached = previous(np.where(spells.ended, spells.outcome, spells.state), CENSORED)
    moved_unseen = ~spells.first & (reached != spells.state) & np.isin(reached, spells.state)
    since = np.where(spells.follows | moved_unseen, spells.entry, np.clip(last_watched, 0.0, spells.entry))
    return spells._replace(entry=since, last_seen=spells.entry, exit=spells.entry)


def recurring_events(spells: Spells) -> set[tuple[int, int]]:
    """Each state and outcome after which individuals come back to that state, at once or by way of others.

    To be found in the state says nothing of whether such an event happened unseen.
    """
    import networkx as nx

    moves = _usual_pairs(spells.state[spells.ended], spells.outcome[spells.ended])
    seen_next = np.where(ends_of_runs(spells.individual), CENSORED, np.roll(spells.state, -1))
    resumptions = _usual_pairs(spells.outcome[spells.ended], seen_next[spells.ended])

    paths = nx.DiGraph([*moves, *resumptions])
    paths.add_nodes_from(np.unique([spells.state, spells.outcome]).tolist())
    events = set(zip(spells.state[spells.ended].tolist(), spells.outcome[spells.ended].tolist()))
    return {(state, outcome) for state, outcome in events if nx.has_path(paths, outcome, state)}


def _usual_pairs(before: Array, after: Array) -> list[tuple[int, int]]:
    shares = pd.Series(after).groupby(before).value_counts(normalize=True)
    return list(shares.index[shares > FEW])
