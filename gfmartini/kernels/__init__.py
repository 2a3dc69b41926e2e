"""The hot loops, compiled by numba. They take plain arrays and release the GIL."""
