"""The decay curve of a pixel or a region: the model's train beside what the data show."""

import numpy as np

from api_schemas.options import Assumptions
from api_schemas.slices import Decay, DecayEcho
from gfmartini.arrays import Bools, Floats
from gfmartini.echo_data import EchoData, signal_pixels
from gfmartini.fitting.echo_models import model_at_times
from gfmartini.fitting.noise import MagnitudeNoise
from gfmartini.maps import SliceMaps
from gfmartini.physics.echo_table import LONGEST_T2_MS, TableSpan, pixel_trains

_EXPONENTIALS = 8000  # T2 values to try, 0.1% apart


def decay_of(maps: SliceMaps, echoes: EchoData, assumptions: Assumptions, mask: Bools) -> Decay:
    """The mean over the valid pixels of `mask` [phase, read], or else over those with signal."""
    signal, valid = mask & (maps.t2_ms > 0), mask & maps.valid
    counts = {
        "pixels": int(signal.sum()),
        "valid_pixels": int(valid.sum()),
        "long_pixels": int(np.count_nonzero(np.asarray(maps.long_t2)[mask])),
    }
    if not signal.any():
        return Decay(**counts)
    averaged, where = valid if valid.any() else signal, signal_pixels(maps.t2_ms)
    chosen = averaged[where]
    density = maps.spin_density[where][chosen].astype(float) / echoes.unit
    trains = _trains(echoes, assumptions, chosen, maps.t2_ms[where][chosen], density)
    model = echoes.unit * trains.mean(axis=1, dtype=float)
    data = model + echoes.unit * _mean_gap(echoes.values[:, chosen], trains)
    data[echoes.coverage == 0] = np.nan
    plain_t2_ms, plain = _plain_exponential(echoes, assumptions, model, data)
    return Decay(
        **counts,
        t2_ms=float(maps.t2_ms[valid].mean(dtype=float)) if valid.any() else None,
        exponential_t2_ms=plain_t2_ms,
        residual_percent=float(np.asarray(maps.residual)[averaged].mean(dtype=float)),
        noise_floor=echoes.noise_floor,
        echoes=[
            DecayEcho(
                time_ms=echoes.times_ms[e],
                model=model[e],
                data=None if np.isnan(data[e]) else data[e],
                exponential=plain[e],
                coverage=echoes.coverage[e],
                has_centre=bool(echoes.has_centre[e]),
                fitted=bool(echoes.fitted[e]),
            )
            for e in range(len(model))
        ],
    )


def _trains(
    echoes: EchoData, assumptions: Assumptions, chosen: Bools, t2_ms: Floats, density: Floats
) -> Floats:
    """[echo, chosen pixel] in `echoes.unit`, with the noise floor of magnitude images."""
    model, rows = model_at_times(assumptions, tuple(echoes.times_ms.tolist()))
    b1, t1_ms = (np.broadcast_to(each, chosen.shape)[chosen] for each in (echoes.b1, echoes.t1_ms))
    trains = pixel_trains(model, TableSpan.around(b1, t1_ms), t2_ms, density, b1, t1_ms)[rows]
    if not echoes.noise_floor:
        return trains
    noise = MagnitudeNoise(echoes.noise_sd / echoes.unit, echoes.noise_floor / echoes.unit)
    return noise.mean(trains)[0]


def _mean_gap(values: Floats, trains: Floats) -> Floats:
    """[echo], over the pixels that are not clipped; NaN if all are."""
    counts = np.isfinite(values).sum(axis=1)
    total = np.nansum(values - trains, axis=1, dtype=float)
    return np.asarray(total / np.where(counts, counts, np.nan))


def _plain_exponential(
    echoes: EchoData, assumptions: Assumptions, model: Floats, data: Floats
) -> tuple[float | None, Floats]:
    """T2 and curve of a conventional fit, which leaves out the first echo of a train.

    The model stands in for echoes that were not measured. T2 is None at the ends of its range.
    """
    times_ms, used = echoes.times_ms, echoes.fitted.copy()
    if assumptions.model == "gf" and len(times_ms) > 2:
        used = times_ms > 1.5 * assumptions.echo_spacing_ms
    points = np.where(np.isfinite(data), data, model)[used]
    t2_ms = np.geomspace(0.2 * times_ms[0], LONGEST_T2_MS, _EXPONENTIALS)
    curves = np.exp((times_ms[used][0] - times_ms) / t2_ms[:, None])
    overlap, power = curves[:, used] @ points, (curves[:, used] ** 2).sum(axis=1)
    best = int((overlap / np.sqrt(power)).argmax())
    found_ms = float(t2_ms[best]) if 0 < best < _EXPONENTIALS - 1 else None
    return found_ms, overlap[best] / power[best] * curves[best]
