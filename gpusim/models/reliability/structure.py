"""The three ways to say when a system works: the struct in reliability/structure.hpp."""

import numbers
from collections.abc import Mapping
from typing import Any

from gpusim.errors import ModelError

MOST_NEEDS = 1_000_000

Path = tuple[tuple[int, int], ...]  # Each component, and the least level that it must have.


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping) and len(value) > 0


def _index(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 0:
        raise ModelError(f"{value!r} is not the number of a component or a level, counted from 0.")
    return int(value)


def _need(item: Any) -> tuple[int, int]:
    if _is_list(item) and len(item) == 2:
        return _index(item[0]), _index(item[1])
    return _index(item), 1


def as_paths(value: Any) -> tuple[Path, ...]:
    if not (_is_list(value) and all(map(_is_list, value))):
        raise ValueError("must be a list of paths, each a list of components")
    if sum(map(len, value)) > MOST_NEEDS:
        raise ModelError(f"over {MOST_NEEDS:,} entries. Describe a network by its edges.")
    return tuple(tuple(map(_need, path)) for path in value)


def as_nodes(value: Any) -> tuple[int | str, ...]:
    if not (_is_list(value) and len(value) >= 2):
        raise ValueError("must be a list of two or more nodes")
    return tuple(node if isinstance(node, str) else _index(node) for node in value)


def as_edges(value: Any) -> tuple[tuple[int | str, ...], ...]:
    if not (_is_list(value) and all(_is_list(edge) and len(edge) == 2 for edge in value)):
        raise ValueError("must be a list of pairs of nodes")
    return tuple(map(as_nodes, value))


def _structure(size: int, **fields: Any) -> dict[str, Any]:
    nothing = {"needs": [], "edges": [], "nodes": 0, "terminals": [], "at_least": 0}
    return {"components": size} | nothing | fields


def from_paths(paths: tuple[Path, ...], size: int, top_level: int) -> dict[str, Any]:
    needs = []
    for number, path in enumerate(paths):
        for place, (component, level) in enumerate(path, 1):
            if component >= size or not 1 <= level <= top_level:
                raise ModelError(
                    f"Path {number} needs component {component} at level {level}, but there are "
                    f"components 0 to {size - 1} and working levels 1 to {top_level}."
                )
            needs.append({"component": component, "level": level, "ends_path": place == len(path)})
    return _structure(size, needs=needs)


def from_threshold(at_least: int, size: int, top_level: int) -> dict[str, Any]:
    if at_least > size * top_level:
        raise ModelError(
            f"at_least is {at_least}, but the components reach only {size * top_level}."
        )
    return _structure(size, at_least=at_least)


def from_network(edges: Any, terminals: Any, size: int, top_level: int) -> dict[str, Any]:
    if len(edges) != size or top_level != 1:
        raise ModelError(
            f"A network takes one two-state component for each of its {len(edges)} edges, and got "
            f"{size} with {top_level + 1} states."
        )
    nodes = {node: i for i, node in enumerate(dict.fromkeys(n for edge in edges for n in edge))}
    for terminal in terminals:
        if terminal not in nodes:
            raise ModelError(f"The terminal {terminal!r} is not the end of any edge.")
    return _structure(
        size,
        edges=[{"from": nodes[start], "to": nodes[end]} for start, end in edges],
        nodes=len(nodes),
        terminals=[nodes[terminal] for terminal in terminals],
    )
