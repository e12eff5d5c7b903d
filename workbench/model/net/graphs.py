"""Who can contact whom."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import coo_array, csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Directed edges in compressed rows: those of node `i` are at `first[i]:first[i + 1]`. No weights means all 1."""

    first: Array
    receivers: Array
    weights: Array | None

    @classmethod
    def of(cls, graph: object) -> Graph:
        """From NetworkX or a SciPy sparse matrix, whose row is the sender. Parallel edges add; loops are dropped."""
        from scipy import sparse

        if isinstance(graph, Graph):
            return graph
        try:
            matrix = sparse.csr_array(_from_networkx(graph) if is_from_networkx(graph) else graph, copy=True)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A contact needs a NetworkX graph or a SciPy sparse matrix with numeric weights: {error}"
            ) from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[-1]:
            raise InputError(f"The matrix of a contact must be square, not of shape {matrix.shape}.")
        if matrix.dtype.kind not in "biuf" or not ((matrix.data >= 0) & (matrix.data < np.inf)).all():
            raise InputError("The weights of a contact graph must be finite and not negative.")

        matrix.sum_duplicates()
        if matrix.diagonal().any():
            matrix = sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1)).sorted_indices()
        matrix.eliminate_zeros()
        weights = None if (matrix.data == 1).all() else matrix.data.astype(float)
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), weights)

    @property
    def nodes(self) -> int:
        return len(self.first) - 1

    @property
    def senders(self) -> Array:
        return np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(self.first))

    def renumbered(self, numbers: Array, nodes: int) -> Graph:
        """With node `i` as node `numbers[i]` of a graph that has this many."""
        return Graph.of(self._matrix(numbers, nodes))

    def union(self, other: Graph) -> Graph:
        """An edge that both have counts once."""
        nodes = max(self.nodes, other.nodes)
        numbers = np.arange(nodes)
        return Graph.of(self._matrix(numbers, nodes).maximum(other._matrix(numbers, nodes)))

    def _matrix(self, numbers: Array, nodes: int) -> coo_array:
        from scipy import sparse

        weights = np.ones(len(self.receivers)) if self.weights is None else self.weights
        return sparse.coo_array((weights, (numbers[self.senders], numbers[self.receivers])), shape=(nodes, nodes))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph):
            return False
        if not (np.array_equal(self.first, other.first) and np.array_equal(self.receivers, other.receivers)):
            return False
        if self.weights is None or other.weights is None:
            return self.weights is other.weights
        return np.array_equal(self.weights, other.weights)

    def __hash__(self) -> int:
        return hash((self.nodes, len(self.receivers)))

    def __repr__(self) -> str:
        return f"a graph of {self.nodes:,} nodes and {len(self.receivers):,} directed edges"


def is_from_networkx(graph: object) -> bool:
    """Told without importing NetworkX, which is slow to load."""
    return hasattr(graph, "adjacency")


def _from_networkx(graph: nx.Graph) -> csr_array:
    """Nodes numbered from 0 are taken by number, in whatever order they were added; any others, in that order."""
    import networkx as nx
    from scipy import sparse

    nodes = list(graph)
    if not nodes:
        raise ValueError("it has no nodes")
    if all(isinstance(node, numbers.Integral) for node in nodes):
        if sorted(nodes) != list(range(len(nodes))):
            raise ValueError("numbered nodes must run from 0 with none missing, since node i is the i-th token placed")
        nodes.sort()
    if graph.is_multigraph():
        return nx.to_scipy_sparse_array(graph, nodes, dtype=float)

    # NetworkX's own conversion makes a tuple for each edge, and takes longer than an epidemic on the graph does.
    number = {node: index for index, node in enumerate(nodes)}
    neighbours = dict(graph.adjacency())
    rows = [neighbours[node] for node in nodes]
    first = np.append(0, np.cumsum([len(row) for row in rows]))
    receivers = np.fromiter((number[node] for row in rows for node in row), np.int64)
    weights = np.fromiter((edge.get("weight", 1) for row in rows for edge in row.values()), float)
    return sparse.csr_array((weights, receivers, first), shape=(len(nodes), len(nodes)))
