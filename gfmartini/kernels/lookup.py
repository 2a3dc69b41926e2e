"""Echo trains from a table: cubic in the T2 coordinate, linear in B1 and T1."""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import lean_kernel


class Curves(NamedTuple):
    """A table of echo trains, and where each pixel lies on its B1 and T1 axes."""

    table: Floats  # [B1, T1, node, value or slope per node step, echo]
    first_node: float  # theta there
    node_step: float
    b1_index: Floats  # [pixel], fractional
    t1_index: Floats


def theta_range(curves: Curves) -> tuple[float, float]:
    return curves.first_node, curves.first_node + curves.node_step * (curves.table.shape[2] - 1)


@lean_kernel
def look_up(curves: Curves, theta: Floats, values: Floats, slopes: Floats) -> None:
    """Fill `values` [echo, pixel] and `slopes`, their derivatives by theta."""
    table, per_theta, zero = curves.table, np.float32(1 / curves.node_step), np.float32(0)
    for y in range(np.uintp(len(curves.b1_index))):
        place = (theta[y] - curves.first_node) / curves.node_step
        node = min(max(int(place), 0), table.shape[2] - 2)
        t, is_first = np.float32(place - node), True
        for corner in range(4):
            b1, t1 = int(curves.b1_index[y]) + (corner >> 1), int(curves.t1_index[y]) + (corner & 1)
            share = np.float32(
                (1 - abs(curves.b1_index[y] - b1)) * (1 - abs(curves.t1_index[y] - t1))
            )
            if share <= 0:
                continue
            for echo in range(np.uintp(table.shape[4])):
                start, lead = table[b1, t1, node, 0, echo], table[b1, t1, node, 1, echo]
                rise = table[b1, t1, node + 1, 0, echo] - start
                cubic = lead + table[b1, t1, node + 1, 1, echo] - rise - rise
                square = rise - lead - cubic
                value = share * (start + t * (lead + t * (square + t * cubic)))
                slope = share * per_theta * (lead + t * (square + square + (t + t + t) * cubic))
                values[echo, y] = value + (zero if is_first else values[echo, y])
                slopes[echo, y] = slope + (zero if is_first else slopes[echo, y])
            is_first = False
