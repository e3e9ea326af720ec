"""Which buses the loss of one element cuts off, for every element in one pass."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from pnpcert.core.matrices import Array
from pnpcert.grid.branches import Sparse


def cut_off(touches: Sparse, is_source: Array) -> dict[int, list[Array]]:
    """For each element whose loss leaves buses without a source: those buses, in groups.

    `touches` is (buses, elements), and `is_source` marks the elements that feed the buses they
    touch. Every bus must have a source to begin with. Buses and elements are the nodes of one
    graph, whose root joins the sources, and the elements sought are its articulation points.
    """
    buses, elements = touches.shape
    root = buses + elements
    links, sources = touches.tocoo(), buses + np.flatnonzero(is_source)
    one_end = np.r_[links.row, np.full(len(sources), root)]
    other_end = np.r_[buses + links.col, sources]
    starts, ends = np.r_[one_end, other_end], np.r_[other_end, one_end]
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(root + 1, root + 1))
    order, predecessors = depth_first_order(graph, root)
    visited = np.zeros(root + 1, dtype=int)
    visited[order] = np.arange(len(order))
    neighbours = visited.copy()
    np.minimum.at(neighbours, starts, visited[ends])

    # For each node: the earliest node that its subtree links to, and the size of that subtree.
    earliest, size, parents = neighbours.tolist(), [1] * (root + 1), predecessors.tolist()
    is_bus = order < buses
    bus_order, buses_before = order[is_bus], np.r_[0, np.cumsum(is_bus)]
    lost: dict[int, list[Array]] = {}
    for node in order[:0:-1].tolist():
        parent = parents[node]
        if node < buses and earliest[node] >= visited[parent]:
            first, last = buses_before[[visited[node], visited[node] + size[node]]]
            lost.setdefault(parent - buses, []).append(bus_order[first:last])
        earliest[parent] = min(earliest[parent], earliest[node])
        size[parent] += size[node]
    return lost
