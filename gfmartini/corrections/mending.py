"""The order in which a slice is corrected. A clean one pays for a glance at a few columns."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from api_schemas.corrections import CorrectionOptions, SliceCorrections
from gfmartini.arrays import Complexes
from gfmartini.corrections import report, shots, spikes
from gfmartini.corrections.coil_refinement import composite_from_model
from gfmartini.corrections.deformation import is_deformed
from gfmartini.corrections.line_errors import LineErrors, shots_of, undo
from gfmartini.corrections.line_fit import KINDS, approach, fit_line_errors, shown_kinds
from gfmartini.corrections.look import Look
from gfmartini.corrections.probe_lines import Probes
from gfmartini.corrections.solved_slice import solve_slice, starting_from
from gfmartini.corrections.tissue_phase import with_tissue_phase
from gfmartini.problems import SliceInput
from gfmartini.recon.asymmetric_echo import complete_readout
from gfmartini.recon.coils import fine_sensitivities, sensitivities
from gfmartini.recon.composite import composite
from gfmartini.recon.hybrid import HybridLines, to_hybrid
from gfmartini.recon.split import Draft, composite_model, split

# Shares of the signal's amplitude. Sound scans with a close-fitting array reach 0.04.
_POOR_PHASE, _POOR_COILS = 0.06, 0.05
# Up to this, T2 held to 5% in seeded trials; beyond, it was up to many times too long.
_MOST_CONTRAST_ERROR = 0.15
_ROUGHLY_SETTLED, _SETTLED = 0.03, 0.01
# How many probes, and their blur and reach in pixels.
_GLANCE, _ROUGH, _FINE = (4, 1.2, 5), (6, 1.2, 20), (8, 0.7, 20)
_MOST_SPIKE_ROUNDS = 3
_SETTLED_SPIKES = 0.1  # of the peak of k-space; the next round would change a tenth of that
_MOST_LONE_SHOTS = 2
_NONE = CorrectionOptions(**dict.fromkeys(CorrectionOptions.model_fields, False))


def mend(given: SliceInput) -> Draft:
    """The slice as columns. Their context says what was corrected, and what could not be."""
    switches = _NONE if given.options.method == "cg-descent" else given.options.corrections
    work = _Work(given, switches)
    if not work.draft.outlines or switches == _NONE:
        return work.reported()
    known = KINDS if given.lines.shot is not None else ["echo_phase"]
    kinds, look = {kind for kind in known if getattr(switches, kind)}, work.glance()
    if work.shows_tissue_phase(look):
        # Motion mimics that too, but then following it leaves most of the misfit.
        trial = work.following_tissue_phase()
        if (second := trial.glance()).phase_misfit < look.phase_misfit / 2:
            work, look = trial, second
    shown = shown_kinds(look, kinds)
    if shown or ("motion" in kinds and shots.spoilt(look).any()):
        look = work.undo_line_errors(kinds, moved="motion" in shown)
    if switches.spikes and (work.spiked.any() or look.lone_outliers.any()):
        work.replace_spikes()
    if "motion" in kinds:
        work.settle_motion(look)
    if switches.coils and work.found.dropped_shots:
        work.refine_coils(rounds=1)
    elif switches.coils and not work.warnings and work.has_poor_coils(look):
        work.refine_coils(rounds=2)
    return work.reported()


class _Work:
    """A slice on its way through the corrections. Each replaces attributes, and changes none."""

    draft: Draft

    def __init__(self, given: SliceInput, switches: CorrectionOptions) -> None:
        self._given, self._switches, self._follows_tissue = given, switches, False
        self.found = SliceCorrections()
        self.warnings: tuple[str, ...] = ()
        lines, self.spiked = given.lines, np.zeros(given.lines.samples.shape[::2], bool)
        if switches.spikes:
            lines, self.spiked = spikes.blank_spikes(lines)
        self._draft_from(to_hybrid(lines, given.echoes, given.grid))
        self._has_ghosts = self._images.contrast_error > _MOST_CONTRAST_ERROR

    def reported(self) -> Draft:
        """Ghosts also make shots disagree, so their warning replaces that of motion."""
        warnings = (report.UNKNOWN_PHASE,) if self._has_ghosts else self.warnings
        context = replace(self.draft.context, corrections=self.found, warnings=warnings)
        return replace(self.draft, context=context)

    def glance(self) -> Look:
        return Look.at(Probes.of(self.draft, self.draft.lines, *_GLANCE))

    def shows_tissue_phase(self, look: Look) -> bool:
        """Following the phase of ghosts would fit the data, and ruin T2."""
        may_follow = self._switches.tissue_phase and not self._has_ghosts
        return may_follow and look.phase_misfit > _POOR_PHASE

    def following_tissue_phase(self) -> Self:
        work = copy(self)
        work._follows_tissue = True
        work._split(self.draft.lines, self.draft.coils)
        return work

    def undo_line_errors(self, kinds: set[str], moved: bool) -> Look:
        """In two rounds, since the first coil maps hold more of the errors than a fit can undo."""
        flawed, cropped, grid = self._lines, self.draft.lines, self._given.grid
        probes = Probes.of(self.draft, cropped, *_ROUGH)
        look = approach(probes, kinds) if moved else Look.at(probes)
        errors, look = fit_line_errors(look, kinds, _ROUGHLY_SETTLED)
        self._draft_from(undo(errors, flawed, grid.shape[1]))
        may_be_tissue = not (self._follows_tissue or is_deformed(look))
        if may_be_tissue and self.shows_tissue_phase(self.glance()):
            self._follows_tissue = True
            self._split(self.draft.lines, self.draft.coils)
        look = Look.at(Probes.of(self.draft, cropped, *_FINE), errors)
        errors, look = fit_line_errors(look, kinds, _SETTLED)
        self._draft_from(undo(errors, flawed, grid.shape[1]) if _any(errors) else flawed)
        self._note(**report.line_errors(errors, grid))
        return look

    def replace_spikes(self) -> None:
        for count in range(_MOST_SPIKE_ROUNDS):
            solved = solve_slice(self.draft)
            model, read_range = (
                spikes.widened(solved.predicted, self._lines),
                self._given.lines.read_range,
            )
            if not count:
                self.spiked = self.spiked | spikes.find_hidden(self._lines, model, read_range)
            if not self.spiked.any():
                return
            lines, change = spikes.replace_by_model(self._lines, model, self.spiked)
            self._draft_from(lines)
            self.draft = starting_from(self.draft, solved)
            self._note(spikes=spikes.count(self.spiked))
            if change < _SETTLED_SPIKES:
                return

    def settle_motion(self, look: Look) -> None:
        """Drop the shots that no shift has mended, and warn of what that does not cure."""
        lines, spoilt, deformed = self.draft.lines, shots.spoilt(look), is_deformed(look)
        weights, bad = lines.weights.copy(), spoilt[shots_of(lines)]
        weights[lines.echo[bad], lines.row[bad]] = 0
        # Where several shots stand out, their neighbours are seldom sound.
        few = spoilt.sum() <= _MOST_LONE_SHOTS
        spared = shots.can_spare(spoilt, lines.weights > 0, weights > 0, len(self.draft.coils))
        if deformed or not (few and spared):
            self.warnings = (report.UNMENDED_MOTION,)
        if spoilt.any() and spared and (few or not deformed):
            kept = replace(lines, weights=weights)
            self.draft = split(self._given, kept, self._images, self.draft.coils)
            self._note(dropped_shots=tuple(np.flatnonzero(spoilt).tolist()))

    def has_poor_coils(self, look: Look) -> bool:
        """The probes of a fit have coils of their own, so only a fresh glance can tell."""
        # Without central rows of its own, a scan would let the maps hide ghosts, and the warning.
        if self._lines.reference is not None:
            return False
        fitted = look.errors.vector.any()
        return (self.glance() if fitted else look).coil_misfit > _POOR_COILS

    def refine_coils(self, rounds: int) -> None:
        first = self.draft.coils
        for _ in range(rounds):
            solved = solve_slice(self.draft)
            self._images = composite_from_model(self.draft, solved, composite_model(self._given))
            late = self._images.late
            self._split(self.draft.lines, fine_sensitivities(late, sensitivities(late)))
            self.draft = starting_from(self.draft, solved)
        self._note(coil_change_percent=report.coil_change(first, self.draft.coils, solved.images))

    def _draft_from(self, lines: HybridLines) -> None:
        """`lines` span the whole encoded readout."""
        given, model, self._lines = self._given, composite_model(self._given), lines
        lines = complete_readout(lines, given.lines.read_range, model).cropped(given.grid.shape[1])
        self._images = composite(lines, model)
        self._split(lines, sensitivities(self._images.late))

    def _split(self, lines: HybridLines, coils: Complexes) -> None:
        if self._follows_tissue:
            coils, pixels = with_tissue_phase(self._images, coils)
            self._note(tissue_phase_pixels=int(pixels.sum()))
        self.draft = split(self._given, lines, self._images, coils)

    def _note(self, **found: object) -> None:
        self.found = self.found.model_copy(update=found)


def _any(errors: LineErrors) -> bool:
    return any(getattr(errors, part).any() for parts in KINDS.values() for part in parts)
