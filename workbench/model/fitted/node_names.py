"""Which token stands at which node of a contact's graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from workbench.common.errors import listed, warn
from workbench.model.net.markings import Marking

if TYPE_CHECKING:
    import networkx as nx

IDENTIFIERS = ("id", "tag", "ring", "name", "node", "index", "number")
BY_POSITION = "node i is the i-th token placed"


def on_tokens(contact: str, graph: object, markings: Iterable[Marking], regrouped: bool) -> object:
    """The graph with each named node as the number of the token that bears its name; any other graph as it is.

    `regrouped`: the tokens are not in the order of the user's table.
    """
    tokens = _all_tokens(markings)
    if hasattr(graph, "adjacency") and _has_named_nodes(graph):
        numbered = _by_name(contact, graph, tokens)
        if numbered is not None:
            return numbered
        if not regrouped and (len(tokens.columns) or not len(tokens)):
            warn(
                f"No property of the tokens placed so far holds the names of the nodes of {contact!r}, so "
                f"{BY_POSITION}, and animals may have each other's contacts. Place the tokens first, with their names "
                "in a column (an index needs reset_index). If the order is meant, number the nodes from 0."
            )
    elif shuffled := [name for name in tokens if name.casefold() in IDENTIFIERS and _is_shuffled(tokens[name])]:
        warn(
            f"In contact {contact!r}, {BY_POSITION}, and not the one whose {shuffled[0]!r} is i. To match them by "
            "that column, make both it and the nodes text."
        )
        return graph
    if regrouped:
        warn(
            f"In contact {contact!r}, node i is not row i of individuals, which were placed state by state. Sort them "
            "in the order of net.places, or name the nodes by a text column."
        )
    return graph


def warn_of_moved_names(contacts: list[str], before: Iterable[Marking], after: Iterable[Marking]) -> None:
    """A graph keeps its numbers when the tokens are changed."""
    if not contacts:
        return
    old, new = _all_tokens(before), _all_tokens(after)
    for name in old.columns.intersection(new.columns):
        numbers = _numbers(old[name])
        if len(numbers) > 1 and any(numbers.get(tag, row) != row for row, tag in new[name].dropna().items()):
            warn(
                f"In {listed(contacts)}, {BY_POSITION}, and this change gives some another's contacts. When the "
                f"tokens are all in place, give the graph again: change({contacts[0]!r}, graph=graph)."
            )
            return


def _all_tokens(markings: Iterable[Marking]) -> pd.DataFrame:
    return pd.concat([marking.table() for marking in markings] or [pd.DataFrame()], ignore_index=True)


def _has_named_nodes(graph: nx.Graph) -> bool:
    return bool(len(graph)) and all(isinstance(node, str) for node in graph)


def _numbers(names: pd.Series) -> dict[Hashable, int]:
    """Each token's number by its name, if the property is text and tells them apart."""
    names = names.dropna()
    return dict(zip(names, names.index)) if names.dtype == object and names.is_unique else {}


def _by_name(contact: str, graph: nx.Graph, tokens: pd.DataFrame) -> nx.Graph | None:
    """By the property that has the most of the nodes' names, unless it lacks those of most nodes and most tokens."""
    import networkx as nx

    nodes = set(graph)
    named = {str(name): _numbers(names) for name, names in tokens.items()}
    merits = {name: (len(nodes & own.keys()), name.casefold() in IDENTIFIERS) for name, own in named.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    numbers = named[best[0]] if best else {}
    found = nodes & numbers.keys()
    if not found or len(found) < min(len(nodes), len(numbers)) / 2:
        return None
    if any(named[name] != numbers for name in best):
        warn(
            f"The names of the nodes of {contact!r} are in {listed(best)}, and were matched to {best[0]!r}. If that is "
            "not each token's own name, animals have each other's contacts: call the right column 'id'."
        )
    if missing := sorted(nodes - found):
        warn(f"No token is called {listed(missing, 5)}, so those nodes of {contact!r} and their edges were left out.")
    numbered = nx.relabel_nodes(graph.subgraph(found), numbers)
    numbered.add_nodes_from(range(len(tokens)))
    return numbered


def _is_shuffled(values: pd.Series) -> bool:
    """Whether a property numbers the tokens from 0, in another order than theirs."""
    in_order = list(range(len(values)))
    return values.dtype == float and not values.is_monotonic_increasing and sorted(values) == in_order
