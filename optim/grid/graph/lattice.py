"""The grid as arrays, and the lengths with which each entry reaches each edge.

A node is `column * rows + row`. An edge is its tail and its direction. A length is a count of straight
edges and one of diagonal edges. A set of lengths is an array, by the first count, of bit masks of the
second.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import NEVER, Ints, Reals, kernel, small_step
from tmasim.scenarios.model.grid import STEPS, Edge, Grid, Node, direction


class Lattice(NamedTuple):
    tail: Ints  # [head, direction]: -1 where that edge is closed
    cell: Ints  # [head, direction]: the cell that a diagonal edge crosses; -1 for a straight one
    position: Ints  # [node, column or row]
    edge_nm: Reals  # [direction]
    entry_node: Ints  # [entry]
    clockwise: Ints  # the entries in order round the grid
    on_border: int  # the set of entries on the grid's border, which no route can go round
    reach: Ints  # [entry, tail, direction, straight edges]: the lengths from the entry to the tail
    fewest: Ints  # [entry, tail, direction]: the fewest edges in any of those lengths
    runway: int
    final_direction: int


def number(grid: Grid, node: Node) -> int:
    return node[0] * grid.rows + node[1]


def edge_number(grid: Grid, edge: Edge) -> int:
    return number(grid, edge[0]) * 8 + direction(*edge)


def new_lattice(grid: Grid, entries: list[str]) -> Lattice:
    column, row = np.divmod(np.arange(grid.columns * grid.rows), grid.rows)
    east, north = np.array(STEPS).T
    from_column, from_row = column[:, None] - east, row[:, None] - north
    inside = (from_column >= 0) & (from_column < grid.columns) & (from_row >= 0) & (from_row < grid.rows)
    tail = np.where(inside, from_column * grid.rows + from_row, -1)
    corner = np.minimum(from_column, column[:, None]) * grid.rows + np.minimum(from_row, row[:, None])

    runway, final = number(grid, grid.runway), number(grid, grid.final)
    final_direction = direction(grid.final, grid.runway)
    entry_node = np.array([number(grid, grid.entries[name]) for name in entries])
    blocked = [number(grid, node) for node in grid.blocked]
    tail[np.isin(tail, [runway, final, *blocked])] = -1
    tail[[runway, *entry_node, *blocked]] = -1
    tail[runway, final_direction] = final
    for one, other in grid.blocked_edges:
        tail[number(grid, other), direction(one, other)] = tail[number(grid, one), direction(other, one)] = -1

    entry_column, entry_row = column[entry_node], row[entry_node]
    on_border = np.isin(entry_column, [0, column[-1]]) | np.isin(entry_row, [0, row[-1]])
    lattice = Lattice(
        tail=tail,
        cell=np.where(np.arange(8) % 2, corner, -1),
        position=np.column_stack([column, row]),
        edge_nm=grid.spacing_nm * np.hypot(east, north),
        entry_node=entry_node,
        clockwise=np.argsort(np.arctan2(entry_column - column[-1] / 2, entry_row - row[-1] / 2)),
        on_border=sum(1 << int(entry) for entry in np.flatnonzero(on_border)),
        reach=np.zeros((len(entries), len(tail), 8, grid.max_edges), np.int64),
        fewest=np.full((len(entries), len(tail), 8), NEVER),
        runway=runway,
        final_direction=final_direction,
    )
    _fill_reach(lattice)
    _count_edges(lattice)
    return lattice


def route_lengths(lattice: Lattice, entry: int, max_edges: int) -> list[tuple[int, int]]:
    """The lengths of the entry's routes. A few may need a loop, and so belong to no real route."""
    final, odd = lattice.tail[lattice.runway, lattice.final_direction], lattice.final_direction % 2
    masks = lattice.reach[entry, final, lattice.final_direction].tolist() if final >= 0 else []
    return [
        (straight + 1 - odd, diagonal + odd)
        for straight, mask in enumerate(masks)
        for diagonal in range(max_edges - straight)
        if mask >> diagonal & 1
    ]


@small_step
def in_order(lattice: Lattice, among: int, first: int, second: int) -> bool:
    """Whether, going clockwise through the entries `among`, the set `first` comes just before `second`."""
    falls, before = 0, -1
    for lap in range(2):
        for entry in lattice.clockwise:
            if among >> entry & 1:
                place = 0 if first >> entry & 1 else 1 if second >> entry & 1 else 2
                falls, before = falls + (lap and place < before), place
    return falls <= 1


@kernel
def _fill_reach(lattice: Lattice) -> None:
    """Fill `reach`. Lengths with more straight edges come from those with fewer, so each count is a sweep."""
    most = lattice.reach.shape[3]
    for entry in range(len(lattice.entry_node)):
        reach = lattice.reach[entry]
        for heading in range(8):
            reach[lattice.entry_node[entry], heading, 0] = 1
        for straight in range(most):
            short_enough, grew = (1 << (most - straight)) - 1, True
            while grew:
                grew = False
                for head in range(len(lattice.tail)):
                    for heading in range(8):
                        tail, odd = lattice.tail[head, heading], heading % 2
                        if tail < 0 or straight + odd == 0:
                            continue
                        lengths = (reach[tail, heading, straight - 1 + odd] << odd) & short_enough
                        for turn in range(heading - 1, heading + 2 if lengths else 0):
                            grew |= (lengths & ~reach[head, turn % 8, straight]) != 0
                            reach[head, turn % 8, straight] |= lengths


@kernel
def _count_edges(lattice: Lattice) -> None:
    entries, nodes, _, most = lattice.reach.shape
    for entry in range(entries):
        for tail in range(nodes):
            for heading in range(8):
                for straight in range(most):
                    edges = straight + fewest_diagonals(lattice.reach[entry, tail, heading, straight])
                    lattice.fewest[entry, tail, heading] = min(lattice.fewest[entry, tail, heading], edges)


@small_step
def fewest_diagonals(lengths: int) -> int:
    fewest = 0
    while lengths and not lengths >> fewest & 1:
        fewest += 1
    return fewest if lengths else NEVER
