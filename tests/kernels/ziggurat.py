"""Derive the ziggurat tables. As a script, this prints cuda_kernels/random/ziggurat_tables.hpp."""

import math

from scipy.optimize import brentq

LAYERS = 256

# The density, its inverse, the area of its tail, and a bracket for the start of the tail.
SHAPES = {
    "Exponential": (lambda x: math.exp(-x), lambda y: -math.log(y), lambda x: math.exp(-x), (7, 8)),
    "Normal": (
        lambda x: math.exp(-x * x / 2),
        lambda y: math.sqrt(-2 * math.log(y)),
        lambda x: math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)),
        (3, 4),
    ),
}


def stack(shape, tail_start):
    """The edges of layers of equal area, and how far the top layer overshoots the mode."""
    density, inverse, tail, _ = SHAPES[shape]
    area = tail_start * density(tail_start) + tail(tail_start)
    edges = [area / density(tail_start), tail_start]
    while (top := density(edges[-1]) + area / edges[-1]) < 1 and len(edges) < LAYERS:
        edges.append(inverse(top))
    return [*edges, 0.0], top - 1 + LAYERS - len(edges)


def tables():
    for shape, (density, _, _, bracket) in SHAPES.items():
        start = brentq(lambda x, shape=shape: stack(shape, x)[1], *bracket, xtol=1e-15)
        edges, _ = stack(shape, start)
        yield f"k{shape}Edges", edges
        yield f"k{shape}Heights", [density(edge) for edge in edges]


if __name__ == "__main__":
    print("// Printed by tests/kernels/ziggurat.py. See variates.hpp for their meaning.")
    print('#pragma once\n\n#include "../core/portable.hpp"\n\nnamespace gpusim {\n')
    for name, values in tables():
        print(f"GPUSIM_TABLE double {name}[] = {{{', '.join(map(float.hex, values))}}};\n")
    print("}  // namespace gpusim")
