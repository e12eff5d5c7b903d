"""Which token stands at which node of a contact's graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from workbench.common.errors import listed, warn
from workbench.model.net.definition import Definition
from workbench.model.net.graphs import is_from_networkx
from workbench.model.net.markings import Marking

if TYPE_CHECKING:
    import networkx as nx

IDENTIFIERS = ("id", "tag", "ring", "name", "node", "index", "number")
BY_POSITION = "node i is the i-th token placed"


def on_tokens(contact: str, graph: object, definition: Definition) -> object:
    """The graph with each named node as the number of the token that bears its name; any other graph as it is."""
    tokens = _all_tokens(definition.places.values())
    if is_from_networkx(graph) and _has_named_nodes(graph):
        numbered = _numbered_by_name(contact, graph, tokens)
        if numbered is not None:
            return numbered
        are_bare_counts = len(tokens) > 0 and len(tokens.columns) == 0  # then any token will do for any node
        if not definition.rows_were_regrouped and not are_bare_counts:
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

    if definition.rows_were_regrouped:
        warn(
            f"In contact {contact!r}, node i is not row i of individuals, which were placed state by state. Sort them "
            "in the order of net.places, or name the nodes by a text column."
        )
    return graph


def warn_of_moved_names(contacts: list[str], before: Iterable[Marking], after: Iterable[Marking]) -> None:
    """A graph keeps its numbers when the tokens are changed."""
    if not contacts:
        return
    old = _all_tokens(before)
    new = _all_tokens(after)
    if any(_have_moved(old[name], new[name]) for name in old.columns.intersection(new.columns)):
        warn(
            f"In {listed(contacts)}, {BY_POSITION}, and this change gives some another's contacts. When the "
            f"tokens are all in place, give the graph again: change({contacts[0]!r}, graph=graph)."
        )


def _have_moved(old_names: pd.Series, new_names: pd.Series) -> bool:
    old_numbers = _token_numbers(old_names)
    if len(old_numbers) < 2:
        return False
    return any(name in old_numbers and old_numbers[name] != number for number, name in new_names.dropna().items())


def _all_tokens(markings: Iterable[Marking]) -> pd.DataFrame:
    """A row for each, in the order in which they were placed."""
    tables = [marking.table() for marking in markings]
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True)


def _has_named_nodes(graph: nx.Graph) -> bool:
    return len(graph) > 0 and all(isinstance(node, str) for node in graph)


def _token_numbers(names: pd.Series) -> dict[Hashable, int]:
    """Each token's number by its name, if the property is text and tells them apart."""
    names = names.dropna()
    return dict(zip(names, names.index)) if names.dtype == object and names.is_unique else {}


def _numbered_by_name(contact: str, graph: nx.Graph, tokens: pd.DataFrame) -> nx.Graph | None:
    """By the property that has the most of the nodes' names, unless it lacks those of most nodes and most tokens."""
    import networkx as nx

    nodes = set(graph)
    numbers_by = {str(column): _token_numbers(names) for column, names in tokens.items()}
    if not numbers_by:
        return None

    def merit(column: str) -> tuple[int, bool]:
        return len(nodes & numbers_by[column].keys()), column.casefold() in IDENTIFIERS

    chosen = max(numbers_by, key=merit)
    numbers = numbers_by[chosen]
    matched = nodes & numbers.keys()
    if not matched or len(matched) < min(len(nodes), len(numbers)) / 2:
        return None

    equally_good = [column for column in numbers_by if merit(column) == merit(chosen)]
    if any(numbers_by[column] != numbers for column in equally_good):
        warn(
            f"The names of the nodes of {contact!r} are in {listed(equally_good)}, and were matched to {chosen!r}. If "
            "that is not each token's own name, animals have each other's contacts: call the right column 'id'."
        )
    if missing := sorted(nodes - matched):
        warn(f"No token is called {listed(missing, 5)}, so those nodes of {contact!r} and their edges were left out.")

    numbered = nx.relabel_nodes(graph.subgraph(matched), numbers)
    numbered.add_nodes_from(range(len(tokens)))
    return numbered


def _is_shuffled(values: pd.Series) -> bool:
    """Whether a property numbers the tokens from 0, in another order than theirs."""
    in_order = list(range(len(values)))
    return values.dtype == float and not values.is_monotonic_increasing and sorted(values) == in_order
