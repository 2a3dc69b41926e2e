"""GF-MARTINI as Sumpf et al. (2014) published it: `method=cg-descent`."""

from gfmartini.published.column import solve_column
from gfmartini.published.unit_circle import warm_up

__all__ = ["solve_column", "warm_up"]
