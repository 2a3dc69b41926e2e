"""A picture of one shot and of the pattern, drawn from the file as it was written."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gfmartini.arrays import Floats
from gfmartini.pulseq.encoding import find_encoding
from gfmartini.pulseq.events import Events, read_events
from gfmartini.pulseq.hardware import HZ_PER_TESLA
from gfmartini.pulseq.text import read_text
from gfmartini.pulseq.trains import Trains, find_trains

_STEP_S = 1e-5
_MARGIN_S = 5e-3
_CLOSE_UP_ECHOES = 2


def draw_sequence(sequence: Path, picture: Path) -> None:
    events = read_events(read_text(sequence))
    trains = find_trains(events)
    figure = Figure(figsize=(14, 9), dpi=110, layout="constrained")
    upper, lower = figure.subfigures(2, 1, height_ratios=(3, 2)).tolist()  # type: ignore[union-attr]
    close_up, whole = upper.subplots(4, 2, sharex="col", sharey="row", width_ratios=(1, 2)).T
    _draw_shot(list(close_up), events, trains, _CLOSE_UP_ECHOES, "The first echoes")
    _draw_shot(list(whole), events, trains, trains.echoes, "One shot; readouts are shaded")
    for axes, label in zip(
        close_up, ("RF, uT", "Read, mT/m", "Phase, mT/m", "Slice, mT/m"), strict=True
    ):
        axes.set_ylabel(label)
    _draw_pattern(lower.subplots(), events, trains)
    figure.savefig(picture, format="png")


def _draw_shot(rows: list[Axes], events: Events, trains: Trains, echoes: int, title: str) -> None:
    readouts, lines = events.readouts, trains.readout[trains.shot == 0][:echoes]
    starts_s, stops_s = readouts.start_s[lines], (readouts.start_s + readouts.duration_s)[lines]
    zero_s = events.rf.centre_s[trains.excitation[0]]
    time_s = np.arange(zero_s - _MARGIN_S, stops_s[-1] + _MARGIN_S, _STEP_S)
    traces = 1e6 * _rf_hz(events, time_s), *(1e3 * events.gradients.strength(time_s).T)
    for axes, trace in zip(rows, traces, strict=True):
        axes.plot(1e3 * (time_s - zero_s), trace / HZ_PER_TESLA, linewidth=0.8)
    for start_s, stop_s in zip(starts_s - zero_s, stops_s - zero_s, strict=True):
        rows[1].axvspan(1e3 * start_s, 1e3 * stop_s, color="tab:orange", alpha=0.3, linewidth=0)
    rows[0].set_title(title)
    rows[-1].set_xlabel("Time after the excitation, ms")


def _rf_hz(events: Events, time_s: Floats) -> Floats:
    rf, turns = events.rf, np.zeros(len(time_s))
    for pulse in np.flatnonzero((rf.centre_s > time_s[0]) & (rf.start_s < time_s[-1])):
        shape = rf.shapes[rf.shape[pulse]]
        share = np.interp(time_s - rf.start_s[pulse], shape.time_s, shape.area_s / shape.area_s[-1])
        turns += share.real * rf.flip_deg[pulse] / 360
    return np.asarray(np.gradient(turns, _STEP_S))


def _draw_pattern(axes: Axes, events: Events, trains: Trains) -> None:
    encoding = find_encoding(events, trains)
    lines = encoding.slice[trains.shot] == 0
    step, (_, shot) = encoding.step[lines], np.unique(trains.shot[lines], return_inverse=True)
    picture = np.full((trains.echoes, np.ptp(step) + 1), np.nan)
    picture[trains.echo[lines], step - step.min()] = shot + 1
    extent = step.min() - 0.5, step.max() + 0.5, trains.echoes + 0.5, 0.5
    image = axes.imshow(picture, extent=extent, aspect="auto", interpolation="nearest")
    axes.set(title="The pattern", xlabel="Line, from the centre of k-space", ylabel="Echo")
    axes.figure.colorbar(image, ax=axes, label="Shot")
