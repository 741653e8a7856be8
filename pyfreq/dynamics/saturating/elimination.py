"""The order and fill-in for factorising an island's susceptance matrix as L D L'.

Only the pattern is fixed here. Each disturbance grounds the nodes through its own machines, so each gets its
own values. The order is minimum degree (Tinney and Walker's scheme 2), which keeps L nearly as sparse as the
network.
"""

from heapq import heapify, heappop, heappush
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfreq.arrays import Floats, Ints


class Elimination(NamedTuple):
    """Nodes are numbered in the order of their elimination. An *entry* is a nonzero below L's diagonal.

    Attributes:
        position: The number of each node of the original matrix.
        starts: By node, its first entry; and last, the count of entries.
        rows: By entry, its row.
        fills: For each column in turn and each pair of its entries, the entry that their product changes.
        diagonal_mw_rad: The matrix's diagonal.
        entries_mw_rad: The matrix's value at each entry; 0 for fill-in.
    """

    position: Ints
    starts: Ints
    rows: Ints
    fills: Ints
    diagonal_mw_rad: Floats
    entries_mw_rad: Floats

    def with_values(self, laplacian: sparse.sparray) -> "Elimination":
        """For a matrix with no entry that this one lacks, such as that left when branches open."""
        matrix, node = sparse.csr_array(laplacian), np.argsort(self.position)
        columns = np.repeat(node, np.diff(self.starts))
        entries = matrix[node[self.rows], columns] if len(columns) else np.zeros(0)
        return self._replace(diagonal_mw_rad=matrix.diagonal()[node], entries_mw_rad=np.asarray(entries))

    @staticmethod
    def of(laplacian: sparse.sparray) -> "Elimination":
        """Analyses a symmetric matrix."""
        matrix = sparse.coo_array(laplacian)
        values = dict(zip(zip(matrix.row.tolist(), matrix.col.tolist()), matrix.data.tolist()))
        neighbours: list[set[int]] = [set() for _ in range(matrix.shape[0])]
        for row, column in values:
            if row != column:
                neighbours[row].add(column)
        position: dict[int, int] = {}
        waiting = [(len(others), node) for node, others in enumerate(neighbours)]
        heapify(waiting)
        while waiting:
            degree, node = heappop(waiting)
            if node in position or degree != len(neighbours[node]):
                continue
            position[node] = len(position)
            for other in neighbours[node]:
                neighbours[other] = (neighbours[other] | neighbours[node]) - {other, node}
                heappush(waiting, (len(neighbours[other]), other))
        columns = {node: sorted(neighbours[node], key=position.__getitem__) for node in position}
        entries = [(node, other) for node, others in columns.items() for other in others]
        entry_of = {pair: entry for entry, pair in enumerate(entries)}
        fills = [entry_of[pair] for others in columns.values() for pair in combinations(others, 2)]
        return Elimination(
            position=np.array([position[node] for node in range(len(position))], dtype=np.intp),
            starts=np.cumsum([0, *map(len, columns.values())], dtype=np.intp),
            rows=np.array([position[other] for _, other in entries], dtype=np.intp),
            fills=np.array(fills, dtype=np.intp),
            diagonal_mw_rad=np.array([values.get((node, node), 0) for node in position], dtype=float),
            entries_mw_rad=np.array([values.get(pair, 0) for pair in entries], dtype=float),
        )
