"""The joint fit of the line errors, and the choice of those that are worth undoing."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gfmartini.arrays import Bools, Floats
from gfmartini.corrections import shots
from gfmartini.corrections.joint_step import overlap
from gfmartini.corrections.line_errors import LineErrors
from gfmartini.corrections.line_priors import precision
from gfmartini.corrections.look import Look
from gfmartini.corrections.probe_lines import Probes

# By the name of its switch, the parts of `LineErrors` that a correction undoes.
KINDS = {
    "echo_phase": ("echo_phase", "echo_slope"),
    "shot_phase": ("shot_phase",),
    "motion": ("phase_shift", "read_shift"),
}
# Measured series without any line error reach one of these limits at times, but not both.
_LEAST_EFFECT = 0.015  # of the signal's amplitude
_LEAST_GAIN = 6.0  # of the cost, in variances per parameter
_WIDENING = ((0.08, 2.5), (0.14, 1.8), (0.22, 1.2), (0.33, 1.2))  # cycles per pixel, and blur
_MOST_STEPS = 6
_REWEIGHTINGS = 2


@dataclass(frozen=True)
class Quadratic:
    """Near one look, the data's cost of a vector v of line errors is v' hessian v / 2 - pull v."""

    look: Look
    hessian: Floats
    pull: Floats
    _rough: dict[frozenset[str], LineErrors] = field(default_factory=dict)

    @classmethod
    def around(cls, look: Look) -> "Quadratic":
        found, vector = [reduced for reduced in look.reduced if reduced], look.errors.vector
        hessian = sum((each.hessian for each in found), np.diag(0 * vector)) / look.variance
        pull = sum(each.pull for each in found) / look.variance + hessian @ vector
        return cls(look, hessian, pull)

    def best(self, kinds: Collection[str]) -> LineErrors:
        """With the errors of other kinds held at zero, and a prior that follows the answer."""
        errors = self.rough(kinds)
        for _ in range(_REWEIGHTINGS):
            errors = self._solve(kinds, precision(errors, broad=False))
        return errors

    def rough(self, kinds: Collection[str]) -> LineErrors:
        if (key := frozenset(kinds)) not in self._rough:
            self._rough[key] = self._solve(kinds, self._broad_prior)
        return self._rough[key]

    def worthwhile(self, kinds: Collection[str]) -> set[str]:
        """Those that the data clearly call for, and that are large enough to change the maps."""
        kept = set(kinds)
        while kept:
            best = self.rough(kept)
            if effect(self.look, best) < _LEAST_EFFECT:
                return set()
            merits = {kind: self._merit(best, kept, kind) for kind in sorted(kept)}
            if min(merits.values()) > 1:
                break
            kept.remove(min(merits, key=lambda kind: merits[kind]))
        return kept

    @cached_property
    def _broad_prior(self) -> Floats:
        return precision(self.look.errors, broad=True)

    def _solve(self, kinds: Collection[str], prior: Floats) -> LineErrors:
        errors, matrix = self.look.errors, self.hessian + prior
        free, vector = _free(errors, kinds), np.zeros(len(self.pull))
        system = matrix if free.all() else matrix[free][:, free]
        if "motion" in kinds:
            vector[free] = _solve_symmetric(system, self.pull[free])
            return errors.shaped(vector)
        # The whole image may still shift, or the phases would imitate a shift to hold it in place.
        ones = np.ones_like(errors.phase_shift)
        common = errors.shaped(0 * vector)._replace(phase_shift=ones).vector
        edge = matrix @ common
        system = np.block([[system, edge[free, None]], [edge[free], edge @ common]])
        found = _solve_symmetric(system, np.append(self.pull[free], self.pull @ common))
        vector[free] = found[:-1]
        return errors.shaped(vector + found[-1] * common)

    def _merit(self, best: LineErrors, kinds: set[str], kind: str) -> float:
        gain = float(self.pull @ (best.vector - self.rough(kinds - {kind}).vector))
        alone = best.shaped(best.vector * _free(best, [kind]))
        count = sum(len(getattr(best, part)) for part in KINDS[kind])
        return min(gain / (_LEAST_GAIN * count), effect(self.look, alone) / _LEAST_EFFECT)


def shown_kinds(look: Look, kinds: Collection[str]) -> set[str]:
    """The kinds of line error that a slice seems to have."""
    if not kinds or (look.probes.table.has_one_row.mean() > 0.5 and not _is_plain_to_see(look)):
        return set()
    return Quadratic.around(look).worthwhile(kinds)


def _is_plain_to_see(look: Look) -> bool:
    """Without blocks the maps hide little of an error, so the residual alone can rule it out."""
    slopes = np.array([probe.by_read_shift for probe in look.solved])
    predicted, residual = (
        np.array([getattr(probe, part) for probe in look.solved])
        for part in ("predicted", "residual")
    )
    by_echo, by_shot, turned = 2, (0, 1), 1j * predicted
    for change, summed in ((turned, by_echo), (turned, by_shot), (slopes, by_shot)):
        pull = overlap(change, residual).sum(axis=summed)
        explained = pull**2 / (overlap(change, change).sum(axis=summed) + 1e-30)
        visible = explained.sum() > (_LEAST_EFFECT / 2) ** 2 * look.energy
        if visible and explained.mean() > _LEAST_GAIN / 2 * look.variance:
            return True
    return False


def approach(whole: Probes, kinds: Collection[str]) -> Look:
    """From the centre of k-space outwards, where a shift turns the phase by ever more cycles."""
    probes, errors = whole, LineErrors.none(*whole.table.line.shape)
    for count, (reach, blur_pixels) in enumerate(_WIDENING):
        weights = whole.table.weights / (1 + (probes.table.cycles / reach) ** 6)
        stage = Look.at(replace(probes, blur_pixels=blur_pixels).weighted(weights), errors)
        model = Quadratic.around(stage)
        errors = model.best(kinds) if count else model.rough(kinds)
        probes = _advanced(stage, errors.vector - stage.errors.vector)
    return Look.at(replace(whole, problems=probes.problems), errors)


def fit_line_errors(look: Look, kinds: Collection[str], settled: float) -> tuple[LineErrors, Look]:
    """Descend from `look` until a step changes the lines by less than `settled`.

    Returns the errors that are worth undoing, and the last look.
    """
    weights = look.probes.table.weights
    for count in range(_MOST_STEPS):
        model = Quadratic.around(look)
        errors = model.best(kinds) if look.errors.vector.any() else model.rough(kinds)
        step, trusted = errors.vector - look.errors.vector, weights * shots.trust(look)
        if "motion" in kinds and count:
            errors = shots.search_shifts(look, errors)
        change = effect(look, errors.shaped(errors.vector - look.errors.vector))
        reweighted = np.abs(trusted - look.probes.table.weights).max() > 0.5 * weights.max()
        if change < settled and not reweighted:
            break
        look = Look.at(_advanced(look, step).weighted(trusted), errors)
    return centred(model.best(model.worthwhile(kinds))), model.look


def effect(look: Look, errors: LineErrors) -> float:
    """How much these errors change the lines, as a share of their amplitude.

    What all lines share only moves the image or turns its phase, so it does not count.
    """
    table, errors = look.probes.table, centred(errors)
    energy = np.array([overlap(probe.predicted, probe.predicted) for probe in look.solved])
    phases = table.phases(errors, look.probes.x)
    phases = phases.transpose(2, 0, 1)
    mean = (phases * energy).sum(axis=(1, 2)) / (energy.sum(axis=(1, 2)) + 1e-30)
    turned = (energy * (phases - mean[:, None, None]) ** 2).sum()
    slopes = sum(
        overlap(each.by_read_shift, each.by_read_shift).sum(axis=0) for each in look.solved
    )
    return float(np.sqrt((turned + slopes @ errors.read_shift**2) / look.energy))


def centred(errors: LineErrors) -> LineErrors:
    """Relative to the phase and the position that most shots have."""
    parts = "echo_phase", "echo_slope", "shot_phase", "phase_shift", "read_shift"
    values = {part: getattr(errors, part) for part in parts}
    return errors._replace(**{part: v - np.median(v) for part, v in values.items()})


def _solve_symmetric(matrix: Floats, right: Floats) -> Floats:
    """By Cholesky, unless rounding in the probes has left the matrix indefinite."""
    _, solution, failed = lapack.dposv(matrix.T, right, lower=True)
    return np.asarray(np.linalg.solve(matrix, right) if failed else solution)


def _free(like: LineErrors, kinds: Collection[str]) -> Bools:
    names = {"early_gain", *(part for kind in kinds for part in KINDS[kind])}
    return np.concatenate([np.full(len(v), name in names) for name, v in like._asdict().items()])


def _advanced(look: Look, step: Floats) -> Probes:
    """The probes with the coils that go with this step, starting from their last solution."""
    problems = []
    for problem, probe, found in zip(look.probes.problems, look.solved, look.reduced, strict=True):
        coils = problem.coils + found.coil_change(step) if found else problem.coils
        coils = coils / np.maximum(np.linalg.norm(coils, axis=0), np.float32(1e-20))
        problems.append(replace(problem, coils=coils, start=probe.state.x[:, : coils.shape[1]]))
    return replace(look.probes, problems=tuple(problems))
