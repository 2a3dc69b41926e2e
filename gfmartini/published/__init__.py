"""GF-MARTINI as Sumpf et al. (2014) published it: `method=cg-descent`."""

from gfmartini.published.column import solve_column

__all__ = ["solve_column"]
