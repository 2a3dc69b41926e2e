"""How close the kernels come to the processor's arithmetic limit. Updates docs/performance.md."""

import os
import re
import tempfile
import timeit
from collections import Counter
from unittest.mock import patch

from benchmarks.support.pages import update_page
from benchmarks.support.tables import table

_PACKED_MULTIPLY_ADD = re.compile(r"vfn?m(add|sub)\d+ps.*%[yz]mm|fml[as]\s+v\d+\.4s")


def _seconds(run):
    run()
    return min(timeit.repeat(run, number=1, repeat=20))


def _flops(width, echoes):
    """Per call, for a column padded to `width` pixels."""
    return {
        "residual": 2 * echoes * width**2,
        "fill_hessian": 8 * echoes * width**2,
        "factorise": (2 * width) ** 3 / 3,
        "inverse_right_half": 13 / 3 * width**3,
    }


def _kernel_rows(context, problem):
    from gfmartini.kernels import cholesky, normal_equations
    from gfmartini.kernels.simd import zero_matrix
    from gfmartini.recon.column import gauss_newton, kernel_column

    column = kernel_column(context, problem)
    state, _ = gauss_newton(context, column, problem)
    echoes, width = column.data.shape
    hessian, factor = zero_matrix(2 * width, 2 * width), zero_matrix(2 * width, 2 * width)
    factor.flat[:: 2 * width + 1] = 1  # its own factor, so it can be factorised again and again
    normal = column.matrices, column.pattern_of_echo
    calls = {
        normal_equations.residual: (*normal, state.images, column.data),
        normal_equations.fill_hessian: (*normal, state.by_amplitude, state.by_theta, hessian),
        cholesky.factorise: (factor,),
        cholesky.inverse_right_half: (factor,),
    }
    for kernel, arguments in calls.items():
        seconds = _seconds(lambda kernel=kernel, arguments=arguments: kernel(*arguments))
        packed = bool(_PACKED_MULTIPLY_ADD.search("".join(kernel.inspect_asm().values())))
        rate = _flops(width, echoes)[kernel.__name__] / seconds / 1e9
        yield f"`{kernel.__name__}`", "yes" if packed else "no", f"{rate:.0f}"


def _slice_flops(prepared):
    """Counts the calls by running the solver's outer loop uncompiled."""
    from gfmartini.kernels import gauss_newton as solver
    from gfmartini.recon import column

    total = 0
    for problem in prepared.columns:
        given = column.kernel_column(prepared.context, problem)
        with (
            patch.object(column, "minimise", solver.minimise.py_func),
            patch.object(solver, "evaluate", wraps=solver.evaluate) as evaluations,
            patch.object(solver, "factorised_hessian", wraps=solver.factorised_hessian) as factors,
        ):
            column.gauss_newton(prepared.context, given, problem)
        calls = Counter(residual=evaluations.call_count, inverse_right_half=1)
        calls.update(dict.fromkeys(("fill_hessian", "factorise"), factors.call_count + 1))
        flops = _flops(*given.data.shape[::-1])
        total += sum(count * flops[name] for name, count in calls.items())
    return total


def kernels():
    from benchmarks.support.machine import matrix_product_gflops
    from gfmartini.recon.pipeline import prepare, solve
    from gfmartini.recon.plan import plan
    from gfmartini.simulation import simulate

    simulation = simulate("head")
    prepared = prepare(plan(simulation.scan, simulation.options).slice_input(0))
    seconds = _seconds(lambda: [solve(prepared.context, c) for c in prepared.columns])
    flops = _slice_flops(prepared)
    rows = [
        ("A large float32 matrix product, as the limit", "", f"{matrix_product_gflops():.0f}"),
        *_kernel_rows(prepared.context, prepared.columns[len(prepared.columns) // 2]),
        (f"All columns of the slice: {flops / 1e9:.1f} GFLOP", "", f"{flops / seconds / 1e9:.0f}"),
    ]
    return table(["On one core", "Vector multiply-adds in its code", "GFLOP/s"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # numba shows no machine code for cached kernels
        update_page("performance", {"kernels": kernels}, __doc__)
