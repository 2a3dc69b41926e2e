"""The echo times to fit with, from those that an export states and the options.

A refusal here offers `echo_spacing_ms` only where the files give no times. Where they give odd
ones, a spacing would hide the cause and put the images at the wrong echoes.
"""

from dataclasses import replace

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images.stack import EchoImages
from gfmartini.formats.echo_times import PLAUSIBLE_SPACING_MS, is_on_train, listed

_MOST_MISSING_AT_START = 3
_TIMES_MS = (0.5, 20_000)
_MISS_OVER_EARLIER, _MISS_OF_ECHO = 5, 0.15  # an echo continues its train far better than this
_IF_A_TRAIN = (
    "If the images are all the echoes of one train, in order from the first, give the time "
    "between them with the option echo_spacing_ms. Otherwise export them with their echo times."
)


def with_timing(found: EchoImages, options: Options) -> EchoImages:
    """With a time for each image. Under model=gf these are whole multiples of the spacing."""
    warnings = list(found.info.warnings)
    if len(found.times_ms) < found.info.echoes:
        found = _without_trailing_map(found, warnings)
    if len(found.times_ms) < found.info.echoes:
        spacing_ms, times_ms = _from_few_times(found, options.echo_spacing_ms, warnings)
    else:
        spacing_ms, times_ms = _from_all_times(found, options, warnings)
    info = replace(found.info, echo_spacing_ms=spacing_ms, warnings=tuple(warnings))
    return replace(found, info=info, times_ms=tuple(times_ms.tolist()))


def _from_few_times(
    found: EchoImages, given_ms: float | None, warnings: list[str]
) -> tuple[float, Floats]:
    times, echoes = np.array(found.times_ms), found.info.echoes
    numbers = np.array(found.echo_numbers or range(1, echoes + 1), float)
    numbers += numbers[0] == 0
    if numbers[-1] != echoes:
        raise InputError(
            f"The images have no echo times, and their numbers ({listed(numbers)}) are not 1, 2, "
            "3... Give every echo, with its time."
        )
    stated = _spacing(times, numbers[: len(times)]) if len(times) else None
    if given_ms is not None:
        if not is_on_train(times, numbers[: len(times)], given_ms):
            warnings.append(_overridden(given_ms, times))
        return given_ms, given_ms * numbers
    if len(times) < 2:
        cause = f"one echo time for {echoes} images" if len(times) else "no echo times"
        raise InputError(f"The input gives {cause}. {_IF_A_TRAIN}")
    count = f"The input lists {len(times)} echo times ({listed(times)}) for {echoes} images"
    if stated is None:
        raise InputError(f"{count}. List the time of every image.")
    warnings.append(f"{count}; the train is assumed to go on every {stated:g} ms.")
    return stated, stated * numbers


def _from_all_times(
    found: EchoImages, options: Options, warnings: list[str]
) -> tuple[float, Floats]:
    times, given_ms = np.array(found.times_ms), options.echo_spacing_ms
    train = _as_train(times, found, given_ms)
    if given_ms is not None and train is None:
        warnings.append(_overridden(given_ms, times))
        own = _as_train(times, found, None)
        train = given_ms, own[1] if own else np.arange(1.0, len(times) + 1)
    if train is None:
        return _irregular(times, options), times
    spacing_ms, numbers = train
    if options.model == "gf":
        warnings += _train_warnings(found, spacing_ms, numbers)
    return spacing_ms, spacing_ms * numbers


def _as_train(
    times: Floats, found: EchoImages, given_ms: float | None
) -> tuple[float, Floats] | None:
    """The spacing, and the number of each echo in a train that may lack some."""
    candidates = [np.arange(1.0, len(times) + 1)]
    if not found.is_separate:
        stated = np.array(found.echo_numbers, float)
        steps = np.rint(np.diff(times) / np.diff(times).min())
        first = np.rint(times[0] * steps.sum() / (times[-1] - times[0]))
        inferred = first + np.cumsum([0, *steps])
        if 1 <= first <= 1 + _MOST_MISSING_AT_START and steps.sum() < 1.5 * len(steps):
            candidates.append(inferred)
        if len(stated) and stated[0] > 0 and stated[-1] <= 4 * len(times):
            candidates.insert(0, stated)  # which alone show that every other echo is missing
    for numbers in candidates:
        spacing_ms = given_ms or _spacing(times, numbers)
        if spacing_ms and is_on_train(times, numbers, spacing_ms):
            return spacing_ms, numbers
    return None


def _spacing(times: Floats, numbers: Floats) -> float | None:
    spacing_ms = float(f"{times @ numbers / (numbers @ numbers):.6g}")
    is_plausible = PLAUSIBLE_SPACING_MS[0] <= spacing_ms <= PLAUSIBLE_SPACING_MS[1]
    return spacing_ms if is_plausible and is_on_train(times, numbers, spacing_ms) else None


def _irregular(times: Floats, options: Options) -> float:
    """The mean spacing, which is only reported."""
    if times[0] < _TIMES_MS[0] or times[-1] > _TIMES_MS[1]:
        raise InputError(f"The echo times ({listed(times)}) cannot be in ms. Correct their unit.")
    if options.model == "gf":
        raise InputError(
            f"The echo times ({listed(times)}) are not 1, 2, 3... times one spacing, as model=gf "
            "needs. If echoes are missing, export them all. For separate spin echoes, set "
            "model=exponential; on an echo train that reads T2 too long."
        )
    return float(f"{np.diff(times).mean():.4g}")


def _train_warnings(found: EchoImages, spacing_ms: float, numbers: Floats) -> list[str]:
    if found.is_separate:
        return [
            "Each echo is a series of its own, and they were fitted as one train. If they are "
            "separate spin echoes, T2 reads too short: set model=exponential."
        ]
    if missing := sorted({*range(1, int(numbers[-1]))} - {*numbers.tolist()}):
        return [
            f"The images are taken to be of a train with a spacing of {spacing_ms:g} ms that "
            f"lacks echo {listed(missing)}. If its first echo came later than that spacing, T2 is "
            "wrong."
        ]
    return []


def _overridden(given_ms: float, times: Floats) -> str:
    return (
        f"echo_spacing_ms is {given_ms:g}, but the file's echo times are {listed(times)}. "
        "If the file is right, T2 is wrong."
    )


def _without_trailing_map(found: EchoImages, warnings: list[str]) -> EchoImages:
    """Philips appends its own T2 map to the echoes. Where no time marks it, its values do."""
    if found.info.echoes < 5 or _continues_train(found.images[len(found.images) // 2]):
        return found
    warnings.append(
        "The last image does not continue the decay, so it was left out. It may be the scanner's "
        "own map."
    )
    return replace(
        found,
        info=replace(found.info, sampling=found.info.sampling[:, :-1]),
        images=found.images[:, :-1],
        clipped=None if found.clipped is None else found.clipped[:, :-1],
        echo_numbers=found.echo_numbers[:-1],
    )


def _continues_train(images: Floats) -> bool:
    """Each echo is foretold from the three before it, in a way that allows for their zigzag."""
    bright = images[0] > np.percentile(images[0], 99.5) / 2
    if not bright.any():
        return True
    last = images[-5:, bright].astype(float)
    decay = np.minimum(last[2:4] / np.maximum(last[:2], 1e-30), 1)
    earlier, final = np.percentile(np.abs(last[3:] - last[1:3] * decay), 75, axis=1)
    return bool(final <= max(_MISS_OVER_EARLIER * earlier, _MISS_OF_ECHO * np.median(last[3])))
