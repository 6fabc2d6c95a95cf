"""The shape of what was flown on the grid: each route, each window's tree, and the change between trees."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from math import atan2, degrees, dist
from typing import Any

import numpy as np

from tmasim.scenarios.model.grid import Grid
from tmasim.scenarios.model.times import whole_unix_s
from tmasim.sim.check.model import Fault, FlownRoute, Violation, grid_node
from tmasim.sim.check.trees import consistency_faults
from tmasim.sim.records.run import RunRecord

Names = tuple[str, ...]

_POSITION_TOLERANCE_NM = 0.01


def route_violations(run: RunRecord, tracks: Sequence[FlownRoute]) -> Iterator[Violation]:
    grids = {runway: run.airspace.grid(runway) for runway in run.airspace.runways}
    trees: dict[int, dict[str, Names]] = defaultdict(dict)
    for number, entry, node in run.trees[["window", "entry", "node"]].itertuples(index=False):
        trees[number][entry] = (*trees[number].get(entry, ()), node)
    window_of = dict(zip(run.flights.flight_id, run.flights.window, strict=True))
    flown = defaultdict(list)
    for track in tracks:
        if track.runway in grids:
            flown[window_of.get(track.id)].append(track)
            for kind, place, detail in _flight_faults(
                track, trees.get(window_of.get(track.id, -1), {}), grids
            ):
                yield Violation(kind, track.times_s[0], place, track.id, detail=detail)
    runway_of = dict(zip(run.windows.window, run.windows.runway, strict=True))
    for window, start_s in zip(run.windows.itertuples(), whole_unix_s(run.windows.start), strict=True):
        tree, grid = trees[window.window], grids.get(window.runway)
        if grid is None:
            faults = [("record", "", f"unknown runway {window.runway!r}")]
        else:
            faults = [
                fault
                for entry in dict.fromkeys([*grid.entries, *tree])
                for fault in _route_faults(tree.get(entry, ()), entry, grid)
            ]
            routes = [*tree.values(), *(track.nodes for track in flown[window.window])]
            faults += _tree_faults(_edges(routes), grid, run.scenario.rules.min_merge_distance_nm)
            faults += _change_faults(run, window, trees, runway_of)
        for kind, place, detail in faults:
            yield Violation(kind, start_s, place, "", detail=f"window {window.window}: {detail}")


def misplaced(run: RunRecord, proper_nm: Callable[[str], Any]) -> Iterator[Violation]:
    """The rules are checked on node names and the figures measured on positions, so the two must agree.

    `proper_nm` gives where a node should be, or None for a name that it does not know.
    """
    for table, name in ((run.passages, "passages"), (run.trees, "trees")):
        places = table[["node", "lat", "lon"]].drop_duplicates()
        positions = np.column_stack(run.airspace.to_nm(places.lat.to_numpy(), places.lon.to_numpy()))
        for place, position in zip(places.node, positions, strict=True):
            if (proper := proper_nm(place)) and not dist(position, proper) <= _POSITION_TOLERANCE_NM:
                yield Violation("record", None, place, "", detail=f"it is out of place in the {name}")


def _flight_faults(track: FlownRoute, tree: dict[str, Names], grids: dict[str, Grid]) -> Iterator[Fault]:
    if track.nodes != tree.get(track.entry):
        yield "route", track.nodes[0], "it leaves the tree of its window"
    yield from _route_faults(track.nodes, track.entry, grids[track.runway])
    for node, (before_s, time_s) in zip(track.nodes[1:], pairwise(track.times_s), strict=True):
        if time_s == before_s:
            yield "route", node, "it is at two nodes at once"


def _route_faults(names: Names, entry: str, grid: Grid) -> Iterator[Fault]:
    nodes = [
        node for node in map(grid_node, names) if node and node[0] < grid.columns and node[1] < grid.rows
    ]
    if len(nodes) < len(names):
        yield "route", "", f"the route from {entry} has a node that is not on the grid"
        return
    if nodes[:1] != [grid.entries.get(entry)] or nodes[-2:] != [grid.final, grid.runway]:
        yield "route", "", f"the route does not run from {entry} to the final edge"
    if len(nodes) - 1 > grid.max_edges:
        yield "route", "", f"the route from {entry} has {len(nodes) - 1} edges, of {grid.max_edges} allowed"
    for index, (name, node) in enumerate(zip(names, nodes, strict=True)):
        if node in nodes[:index] or (index and node in grid.entries.values()):
            yield "route", name, f"the route from {entry} passes a node twice, or another entry"
        if node in grid.blocked:
            yield "obstacle", name, f"the route from {entry} passes a blocked node"
    yield from _edge_faults(names, nodes, grid)


def _edge_faults(names: Names, nodes: Sequence[tuple[int, int]], grid: Grid) -> Iterator[Fault]:
    tracks_deg = []
    for place, (tail, head) in zip(map("-".join, pairwise(names)), pairwise(nodes), strict=True):
        if not 0 < dist(tail, head) < 2:
            yield "route", place, "these nodes are not neighbours"
        if (tail, head) in grid.blocked_edges or (head, tail) in grid.blocked_edges:
            yield "obstacle", place, "an obstacle cuts this edge"
        tracks_deg.append(degrees(atan2(head[0] - tail[0], head[1] - tail[1])))
    for name, (before_deg, after_deg) in zip(names[1:], pairwise(tracks_deg), strict=False):
        if (turn_deg := round(abs((after_deg - before_deg + 180) % 360 - 180))) > 45:
            yield "turn", name, f"a turn of {turn_deg} degrees"


def _tree_faults(edges: set[tuple[str, str]], grid: Grid, min_merge_distance_nm: float) -> Iterator[Fault]:
    nodes = {name: node for edge in edges for name in edge if (node := grid_node(name))}
    on_grid = sorted(edge for edge in edges if edge[0] in nodes and edge[1] in nodes)
    ways_out, ways_in = Counter(tail for tail, _ in on_grid), Counter(head for _, head in on_grid)
    yield from (
        ("split", name, f"{ways} edges leave one node") for name, ways in ways_out.items() if ways > 1
    )
    yield from (
        ("merge", name, f"{ways} edges meet at one node") for name, ways in ways_in.items() if ways > 2
    )
    for one, other in combinations([name for name, ways in ways_in.items() if ways > 1], 2):
        apart_nm = grid.spacing_nm * dist(nodes[one], nodes[other])
        if apart_nm < min_merge_distance_nm - 1e-6:
            yield "merge-distance", one, f"the merge at {other} is only {apart_nm:.1f} NM away"
    by_midpoint: dict[tuple[int, int], tuple[str, str]] = {}
    for tail, head in on_grid:
        midpoint = nodes[tail][0] + nodes[head][0], nodes[tail][1] + nodes[head][1]
        if (crossed := by_midpoint.setdefault(midpoint, (tail, head))) != (tail, head):
            yield "crossing", f"{tail}-{head}", f"the tree also has {'-'.join(crossed)}"


def _change_faults(
    run: RunRecord, window: Any, trees: dict[int, dict[str, Names]], runway_of: dict[int, str]
) -> Iterator[Fault]:
    """A tree follows the one before it; in a re-plan, the last one that was being flown."""
    previous = window.previous_window if window.cause else window.window - 1
    if runway_of.get(previous) != window.runway:
        return consistency_faults(run, window, [], previous)
    changed = len(_edges(trees[previous].values()) ^ _edges(trees[window.window].values()))
    return consistency_faults(run, window, [changed], previous)


def _edges(routes: Iterable[Names]) -> set[tuple[str, str]]:
    return {edge for route in routes for edge in pairwise(route)}
