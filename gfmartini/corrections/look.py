"""One look at the probes: what their residual says about the flaws of a slice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.corrections.joint_step import Reduced, SolvedProbe, overlap, pull_on_coils, reduce
from gfmartini.corrections.line_errors import LineErrors
from gfmartini.corrections.probe_lines import Probes
from gfmartini.recon.column import typical_variance

_USUAL_MISFIT = 0.05  # of a line's amplitude: mixed voxels, pulses and coil maps leave this much
_PEERS = 9
_LONE_OUTLIER = 6.0


@dataclass(frozen=True)
class Look:
    """The probes solved under `errors`. Arrays over lines are [probe, echo, shot, coil]."""

    probes: Probes
    errors: LineErrors
    solved: list[SolvedProbe]

    @classmethod
    def at(cls, probes: Probes, errors: LineErrors | None = None) -> "Look":
        errors = errors or LineErrors.none(*probes.table.line.shape)
        return cls(probes, errors, probes.solve(errors))

    @cached_property
    def reduced(self) -> list[Reduced | None]:
        return [reduce(probe, self.probes.table) for probe in self.solved]

    @cached_property
    def predicted(self) -> Complexes:
        """Without the lines' weights."""
        return np.array([probe.predicted for probe in self.solved]) / self._roots

    @cached_property
    def residual(self) -> Complexes:
        return np.array([probe.residual for probe in self.solved]) / self._roots

    @cached_property
    def signal(self) -> Floats:
        """[echo, shot]: the energy of the predicted lines."""
        return power(self.predicted)

    @property
    def energy(self) -> float:
        return float((self.signal * self.probes.table.weights).sum()) + 1e-30

    @cached_property
    def variance(self) -> float:
        """Of one real number of the residual."""
        weights, (probes, _, _, coils) = self.probes.table.weights, self.residual.shape
        seen = (power(self.residual) * weights).sum() / (2 * probes * coils * (weights > 0).sum())
        return max(typical_variance(self.probes.context), float(seen))

    @cached_property
    def expected_misfit(self) -> Floats:
        """[echo, shot]: the residual energy of a sound line."""
        probes, _, _, coils = self.residual.shape
        noise = 2 * probes * coils * self.probes.context.noise_sd**2
        floor = 1e-6 * self.signal.mean() + 1e-30  # for scans without noise
        return np.asarray(noise + _USUAL_MISFIT**2 * self.signal + floor)

    @cached_property
    def misfit(self) -> Floats:
        """[echo, shot]: each line's residual energy over that of a sound line."""
        return power(self.residual) / self.expected_misfit * ~self.probes.table.at_edge

    @cached_property
    def outlier(self) -> Floats:
        """[echo, shot]: the misfit over that of lines of the same echo and a like strength.

        Real tissue fits the model less well than `expected_misfit` allows, at some echoes and
        rows more than at others.
        """
        ratios = np.zeros_like(self.misfit)
        for ratio, misfit, signal, weights in zip(
            ratios, self.misfit, self.signal, self.probes.table.weights, strict=True
        ):
            order = np.flatnonzero(weights)[np.argsort(signal[weights > 0])]
            usual = ndimage.median_filter(misfit[order], _PEERS, mode="mirror")
            ratio[order] = misfit[order] / np.maximum(usual, 1)
        return ratios

    @property
    def spike_lines(self) -> int:
        """How many lines of a shot one spike may spoil: the model passes it on to another echo."""
        return 2 if len(self.outlier) >= 8 else 1

    @cached_property
    def lone_outliers(self) -> Bools:
        """[echo, shot]: lines that fit far worse than the rest of their shot, as with a spike."""
        rest = np.sort(self.outlier, axis=0)[: -self.spike_lines].max(axis=0)
        return np.asarray(self.outlier > np.maximum(_LONE_OUTLIER, 4 * rest))

    @property
    def coil_misfit(self) -> float:
        """The share of the signal's amplitude that smooth changes of the coils would explain."""
        pulls = [pull_on_coils(probe) for probe in self.solved]
        explained = sum(pull @ pull - len(pull) * self.probes.context.noise_sd**2 for pull in pulls)
        return float(np.sqrt(max(explained, 0) / self.energy))

    @property
    def phase_misfit(self) -> float:
        """Likewise for a phase per pixel."""
        explained, weights = 0.0, self.probes.table.weights.sum(axis=1) / self.probes.table.rows
        for probe in self.solved:
            images = probe.state.images[:, : probe.coils.shape[1]]
            left = probe.encoding.adjoint(probe.residual)
            pull = (images * (probe.coils.conj() * left).imag.sum(axis=1)).sum(axis=0)
            excess = pull**2 / (weights @ images**2 + 1e-20) - self.probes.context.noise_sd**2
            explained += float(excess.sum())
        return float(np.sqrt(max(explained, 0) / self.energy))

    @property
    def _roots(self) -> Floats:
        weights = self.probes.table.weights
        return np.sqrt(np.where(weights > 0, weights, np.float32(np.inf)))[:, :, None]


def power(lines: Complexes) -> Floats:
    """[echo, shot] from [probe, echo, shot, coil]."""
    return np.asarray(overlap(lines, lines).sum(axis=0))
