"""Layouts of graphs whose best drawings are known."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from workbench.common.layout import HALF_BOX, crossings, laid_out, lines_through_boxes


@pytest.mark.parametrize("size", [4, 5, 7])
def test_every_four_points_on_a_circle_make_one_crossing(size):
    angles = 2 * np.pi * np.arange(size) / size
    points = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert crossings(points, np.array(list(itertools.combinations(range(size), 2)))) == math.comb(size, 4)


def test_a_line_along_a_row_passes_through_the_boxes_between_its_ends():
    row = np.column_stack([2.0 * np.arange(6), np.zeros(6)])
    assert lines_through_boxes(row, np.array([[0, 4]])) == 3


def test_a_chain_runs_from_left_to_right():
    points = laid_out(5, list(itertools.pairwise(range(5))))
    assert (np.diff(points[:, 0]) > 0).all() and not np.ptp(points[:, 1])


@pytest.mark.parametrize("graph", [nx.cycle_graph(8, nx.DiGraph), nx.balanced_tree(2, 3), nx.grid_2d_graph(3, 4)])
def test_a_simple_planar_graph_has_no_crossings(graph):
    edges = list(nx.convert_node_labels_to_integers(graph).edges)
    assert crossings(laid_out(len(graph), edges), np.array(edges)) == 0


@pytest.mark.parametrize("seed", range(8))
def test_boxes_never_overlap(seed):
    graph = nx.gnm_random_graph(30, 8 * seed, seed, directed=True)
    points = laid_out(30, list(graph.edges))
    overlap = (np.abs(points[:, None] - points) < 2 * HALF_BOX).all(axis=2)
    assert overlap.sum() == 30  # each with itself
