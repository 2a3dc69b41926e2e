"""Echo trains from a table: cubic in the T2 coordinate, linear in B1 and T1."""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import kernel


class Curves(NamedTuple):
    """A table of echo trains, and where each pixel lies on its B1 and T1 axes."""

    table: Floats  # [B1, T1, node, value or slope per node step, echo]
    first_node: float  # theta there
    node_step: float
    b1_index: Floats  # [pixel], fractional
    t1_index: Floats


@kernel
def theta_range(curves: Curves) -> tuple[float, float]:
    return curves.first_node, curves.first_node + curves.node_step * (curves.table.shape[2] - 1)


@kernel
def look_up(curves: Curves, theta: Floats, values: Floats, slopes: Floats) -> None:
    """Fill `values` [echo, pixel] and `slopes`, their derivatives by theta."""
    table, one = curves.table, np.float32(1)
    echoes = table.shape[4]
    value, slope = np.empty(echoes, np.float32), np.empty(echoes, np.float32)
    for y in range(len(curves.b1_index)):
        place = (theta[y] - curves.first_node) / curves.node_step
        node = min(max(int(place), 0), table.shape[2] - 2)
        t = np.float32(place - node)
        value.fill(0)
        slope.fill(0)
        for corner in range(4):
            b1, t1 = int(curves.b1_index[y]) + corner // 2, int(curves.t1_index[y]) + corner % 2
            share = np.float32(
                (1 - abs(curves.b1_index[y] - b1)) * (1 - abs(curves.t1_index[y] - t1))
            )
            if share <= 0:
                continue
            for echo in range(echoes):
                start, lead = table[b1, t1, node, 0, echo], table[b1, t1, node, 1, echo]
                rise = table[b1, t1, node + 1, 0, echo] - start
                cubic = lead + table[b1, t1, node + 1, 1, echo] - rise - rise
                square = rise - lead - cubic
                value[echo] += share * (start + t * (lead + t * (square + t * cubic)))
                slope[echo] += share * (lead + t * (square + square + (t + t + t) * cubic))
        per_theta = one / np.float32(curves.node_step)
        for echo in range(echoes):
            values[echo, y], slopes[echo, y] = value[echo], slope[echo] * per_theta
