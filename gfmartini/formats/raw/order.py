"""What the order of acquisition says: each line's shot, and its echo where no counter holds it."""

import numpy as np

from gfmartini.arrays import Ints
from gfmartini.formats.raw.records import Records, groups, members

_MOST_BROKEN_TRAINS = 1.5  # trains found over the lines of one echo; sorted files give far more
_PLACE = ("slice", "kspace_encode_step_1", "kspace_encode_step_2")
_REPEATS = ("average", "repetition", "set", "phase")


def shot_numbers(lines: Records, echo: Ints) -> Ints:
    """For the lines of one slice: the excitation after which each was measured, from 0.

    A train ends where the echo number stops rising. In a file that was sorted by echo or row and
    has no time stamps, the n-th line of each echo is taken to belong to shot n.
    """
    order = _in_time(lines)
    shot = np.empty(len(lines), np.int64)
    shot[order] = np.cumsum(np.diff(echo[order], prepend=echo[order[0]] - 1) <= 0)
    if shot.max() + 1 > _MOST_BROKEN_TRAINS * np.bincount(echo).max():
        for alike in members(echo[order]):
            shot[order[alike]] = np.arange(len(alike))
    return shot


def echoes_in_repetition(lines: Records, listed: int) -> Ints | None:
    """The `repetition` counter from 0, if it counts through the `listed` echo times in each shot.

    True repetitions each take a whole image, so their counter changes slowest.
    """
    counter = lines["repetition"].astype(np.int64) - int(lines["repetition"].min())
    echoes = int(counter.max()) + 1
    if not 2 <= echoes <= listed:
        return None
    place = _place_in_train(lines, echoes)
    return counter if place is not None and np.array_equal(place, counter) else None


def echoes_in_order(lines: Records, listed: int) -> Ints | None:
    """Each line's place in trains of `listed` echoes, if the lines can be read in no other way."""
    echo = _place_in_train(lines, listed) if listed >= 2 else None
    if echo is None or not _is_each_line_once(lines, echo):
        return None
    # Averages, for one, repeat a line too. Echoes would not change these counters within a train.
    for name in _REPEATS:
        if any(np.ptp(lines[name][train], axis=1).any() for train in _trains(lines, listed)):
            return None
    if _stamps_mark_trains(lines, listed):
        return echo
    image = np.empty_like(echo)
    for trains in _trains(lines, listed):
        image[trains.ravel()] = np.arange(trains.size) // len(trains)
    return None if _is_each_line_once(lines, image) else echo


def _in_time(lines: Records) -> Ints:
    return np.argsort(lines["acquisition_time_stamp"], kind="stable")


def _by_slice(lines: Records) -> list[Ints]:
    order = _in_time(lines)
    return [order[alike] for alike in members(groups(lines["slice"][order])[1])]


def _trains(lines: Records, echoes: int) -> list[Ints]:
    """For each slice, the indices of its lines as [shot, echo]."""
    return [indices.reshape(-1, echoes) for indices in _by_slice(lines)]


def _place_in_train(lines: Records, echoes: int) -> Ints | None:
    if any(len(indices) % echoes for indices in _by_slice(lines)):
        return None
    place = np.empty(len(lines), np.int64)
    for trains in _trains(lines, echoes):
        place[trains] = np.arange(echoes)
    return place


def _is_each_line_once(lines: Records, echo: Ints) -> bool:
    keys = np.stack([echo, *(lines[name] for name in (*_PLACE, *_REPEATS))], axis=1)
    return len(np.unique(keys, axis=0)) == len(lines)


def _stamps_mark_trains(lines: Records, echoes: int) -> bool:
    """Whether the pause between trains is longer than any between echoes."""
    for trains in _trains(lines, echoes):
        stamps = lines["acquisition_time_stamp"][trains].astype(np.int64)
        if len(trains) < 2 or (stamps[1:, 0] - stamps[:-1, -1]).min() <= 2 * np.diff(stamps).max():
            return False
    return True
