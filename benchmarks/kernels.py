"""How close the kernels come to the processor's arithmetic limit. Updates docs/performance.md."""

import os
import re
import tempfile
import timeit

from benchmarks.support.pages import update_page
from benchmarks.support.tables import table

_PACKED_MULTIPLY_ADD = re.compile(r"vfn?m(add|sub)\d+ps.*%[yz]mm|fml[as]\s+v\d+\.4s")


def _calls(context, problem):
    """Each kernel's arguments, and the floating-point operations that it needs."""
    from gfmartini.kernels import cholesky, normal_equations
    from gfmartini.kernels.simd import LANES, zero_array
    from gfmartini.recon.column import gauss_newton, kernel_column

    column = kernel_column(context, problem)
    state, _ = gauss_newton(context, column, problem)
    (echoes, width), band = column.data.shape, column.band
    hessian, factor = zero_array(2, 2 * width, 2 * width)
    factor.flat[:: 2 * width + 1] = 1  # its own factor, so it can be factorised again and again
    reach, weights = (band + 0.5) * LANES, normal_equations.taper(width, band)
    return {
        normal_equations.fill_residual: (
            (column.encoding, state.images, column.data, zero_array(echoes, width)),
            2 * echoes * width**2,
        ),
        normal_equations.fill_hessian: (
            (column.encoding, state.by_amplitude, state.by_theta, weights, band, hessian),
            10 * echoes * width * reach,
        ),
        cholesky.factorise: ((factor, band), 2 * width * (2 * reach) ** 2),
        cholesky.substitute: (
            (factor, band, zero_array(2 * width, 32), True),
            2 * 32 * 2 * width * 2 * reach,
        ),
    }


def kernels():
    from benchmarks.support.machine import matrix_product_gflops
    from gfmartini.recon.pipeline import prepare
    from gfmartini.recon.plan import plan
    from gfmartini.simulation import simulate

    simulation = simulate("head")
    prepared = prepare(plan(simulation.scan, simulation.options).slice_input(0))
    calls = _calls(prepared.context, prepared.columns[len(prepared.columns) // 2])
    rows = [
        ("A large float32 matrix product, as the limit", "", "", f"{matrix_product_gflops():.0f}")
    ]
    for kernel, (arguments, flops) in calls.items():
        seconds = min(timeit.repeat(lambda k=kernel, a=arguments: k(*a), number=1, repeat=50))
        packed = bool(_PACKED_MULTIPLY_ADD.search("".join(kernel.inspect_asm().values())))
        figures = f"{1e6 * seconds:.0f}", f"{flops / seconds / 1e9:.0f}"
        rows.append((f"`{kernel.__name__}`", "yes" if packed else "no", *figures))
    return table(
        ["On one core", "Vector multiply-adds in its code", "Microseconds", "GFLOP/s"], rows
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # numba shows no machine code for cached kernels
        update_page("performance", {"kernels": kernels}, __doc__)
