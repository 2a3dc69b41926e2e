"""One column, from its problem to its part of the maps."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.gauss_newton import Column, minimise
from gfmartini.kernels.normal_equations import pattern_matrices
from gfmartini.kernels.prior import Prior
from gfmartini.kernels.simd import padded, zero_matrix
from gfmartini.physics.echo_table import TableSpan, curves
from gfmartini.recon.fourier import central
from gfmartini.recon.prepare import echo_model
from gfmartini.recon.problems import ColumnProblem, ColumnResult, SliceContext

T = dict(
    weight=20.0,
    corner=0.02,
    edge=0.5,
    coupling=0.3,
    anchor=0.5,
    floor=0.003,
    tol=0.005,
    most=40,
    damping=1.0,
    exact=0.5,
    reach=0.7,
    shrink=0.2,
)


def solve(context: SliceContext, problem: ColumnProblem) -> ColumnResult:
    echoes, pixels = problem.data.shape
    model = echo_model(context.options, context.assumptions, echoes)
    variance = context.noise_sd**2 + T["floor"] ** 2
    centre = float(model.theta(np.array(context.typical_t2_ms)))
    prior = Prior(
        variance * T["weight"] * context.options.prior_weight,
        T["corner"],
        T["edge"],
        T["coupling"],
        variance * T["anchor"],
        centre,
        variance * 0.1,
    )
    data = zero_matrix(echoes, padded(pixels))
    data[:, :pixels] = problem.data
    span = TableSpan(context.b1_nodes, context.t1_nodes_ms)
    column = Column(
        pattern_matrices(problem.coils.copy(), context.point_spreads.copy()),
        context.pattern_of_echo.astype(np.intp),
        data,
        curves(model, span, problem.b1, problem.t1_ms),
        prior,
    )
    start = zero_matrix(2, padded(pixels))
    start[1] = centre
    state, steps = minimise(
        column,
        start,
        T["tol"] * pixels * variance,
        T["most"],
        T["damping"],
        T["exact"],
        T["reach"],
        T["shrink"],
    )
    amplitude, theta = state.x[:, :pixels]
    t2_ms = model.t2_ms(theta)
    excess = np.einsum("ey,ey->e", state.images, state.residual, dtype=float)
    overlap = np.einsum("ey,ey->e", state.images, data, dtype=float)
    signal = amplitude > max(0.04, context.noise_sd)

    def on_grid(values: Floats) -> Floats:
        whole = np.zeros(context.grid.encoded[0], np.float32)
        whole[problem.first_row : problem.first_row + pixels] = np.where(signal, values, 0)
        return whole[central(len(whole), context.grid.shape[0])]

    return ColumnResult(
        column=problem.column,
        t2_ms=on_grid(t2_ms),
        spin_density=on_grid(context.data_scale * amplitude / model.amplitude_per_density(t2_ms)),
        t2_sd_ms=on_grid(0 * t2_ms),
        determined=on_grid(np.ones(pixels)),
        energy=problem.energy,
        misfit=problem.energy + float(excess.sum() - overlap.sum()),
        echo_excess=excess,
        echo_energy=excess + overlap,
        steps=steps,
    )
