"""Which acquisitions are image data, and which echo and repetition each belongs to."""

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Bools, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import (
    MAX_COILS,
    MAX_ECHOES,
    MAX_READ_SAMPLES,
    MAX_SLICES,
    require_at_most,
)
from gfmartini.formats.raw.header import Header, Node
from gfmartini.formats.raw.order import echoes_in_order, echoes_in_repetition
from gfmartini.formats.raw.records import (
    Flag,
    Records,
    flagged,
    groups,
    is_calibration_only,
    is_image_data,
)
from gfmartini.formats.raw.reference import LINE_LAYOUT, embedded_lines

_ECHO_COUNTERS = ("contrast", "set", "segment")


def image_lines(
    records: Records, header: Header, options: Options, warnings: list[str]
) -> tuple[Records, Records]:
    """The image data of one encoding space, and the calibration lines that are not part of them."""
    chosen = is_image_data(records)
    chosen &= ~_coil_correction_scan(records, chosen, options.echo_counter)
    if not chosen.any():
        raise _no_image_data(records)
    spaces = records["encoding_space_ref"]
    if np.ptp(spaces[chosen]):
        echoes = records[options.echo_counter][chosen]
        first, _ = groups(spaces[chosen], echoes)
        space = int(np.bincount(spaces[chosen][first]).argmax())
        warnings.append(f"Only encoding space {space}, which has the most echoes, was used.")
        chosen &= spaces == space
    chosen |= embedded_lines(records, chosen, header)
    lines = records[chosen]
    _check_sizes(lines)
    return lines, records[is_calibration_only(records) & ~chosen]


def _coil_correction_scan(records: Records, candidates: Bools, counter: str) -> Bools:
    """The lines with flag 29 that are a scan of their own. Such a scan has no echo train."""
    marked = candidates & flagged(records, Flag.COIL_CORRECTION)
    if not marked.any():
        return marked
    _, kind = groups(*(records[name] for name in LINE_LAYOUT))
    plain = candidates & ~marked
    if np.ptp(records[counter][marked]):
        image_kinds = kind[marked & (records[counter] > records[counter][marked].min())]
    elif plain.any():
        # Only one echo is marked: it belongs to the image if that lacks this very echo.
        lacking = records[counter][marked][0] not in records[counter][plain]
        image_kinds = kind[plain] if lacking else kind[:0]
    else:
        image_kinds = np.array([np.bincount(kind[marked]).argmax()])
    is_image = marked & np.isin(kind, image_kinds)
    _, place = groups(*(records[name] for name in ("slice", counter, "kspace_encode_step_1")))
    return np.asarray(marked & ~(is_image & ~np.isin(place, place[plain])))


def _no_image_data(records: Records) -> InputError:
    if flagged(records, Flag.NOISE).any():
        return InputError(
            "The file holds noise or calibration lines but no image data. A Siemens file has "
            "several measurements: send the .dat, or convert the last one (siemens_to_ismrmrd -z)."
        )
    found = "only calibration, navigator or dummy lines" if len(records) else "no acquisitions"
    return InputError(f"The file holds {found}. Send the image data of the scan.")


def _check_sizes(lines: Records) -> None:
    coils = lines["active_channels"]
    require_at_most(int(coils.max()), MAX_COILS, "coils")
    require_at_most(int(lines["number_of_samples"].max()), MAX_READ_SAMPLES, "samples in a line")
    if np.ptp(coils):
        raise InputError(
            f"The image lines have between {coils.min()} and {coils.max()} coils. "
            "Send one scan, measured with one set of coils."
        )
    discarded = lines["discard_pre"].astype(int) + lines["discard_post"]
    if not coils[0] or (discarded >= lines["number_of_samples"]).any():
        raise InputError("Some image lines have no samples. Convert the scan again.")


def encoding_of(header: Header, lines: Records) -> Node:
    encodings, space = header.children("encoding"), int(lines["encoding_space_ref"][0])
    if space >= len(encodings):
        raise InputError(
            f"The XML header does not describe encoding space {space}, which the image lines "
            "use. Convert the scan again."
        )
    return encodings[space]


def echo_field(options: Options) -> str:
    """The counter that holds the echoes after `with_echo_counter`."""
    return "contrast" if options.echo_counter == "repetition" else options.echo_counter


def with_echo_counter(lines: Records, header: Header, options: Options) -> Records:
    """The lines with their echoes in `contrast`, if they were in `repetition` or in no counter."""
    if options.echo_counter == "repetition":
        echo: Ints | None = lines["repetition"]
    elif any(np.ptp(lines[name]) for name in _ECHO_COUNTERS):
        return lines
    else:
        echo = echoes_in_repetition(lines, _listed_echoes(header))
    lines = lines.copy()
    if echo is not None:
        lines["contrast"], lines["repetition"] = echo, 0
    elif (echo := echoes_in_order(lines, _listed_echoes(header))) is not None:
        lines["contrast"] = echo
    return lines


def _listed_echoes(header: Header) -> int:
    return sum(time > 0 for time in header.numbers("sequenceParameters/TE"))


def echo_numbers(lines: Records, header: Header, options: Options, warnings: list[str]) -> Ints:
    """Each line's place in the echo train, from 0."""
    echo = lines[echo_field(options)].astype(np.int64)
    first, last = int(echo.min()), int(echo.max())
    if first == last:
        raise _one_echo(lines, header, options.echo_counter)
    require_at_most(last + 1, MAX_ECHOES, "echoes")
    listed = _listed_echoes(header)
    if first == 1 and listed == last:  # the counter starts at 1
        return echo - 1
    if first == 1 == encoding_of(header, lines).limit(options.echo_counter)[0] and listed < last:
        warnings.append("The echo counter starts at 1, which is taken to be the first echo.")
        return echo - 1
    if first:
        warnings.append(
            f"The echo counter starts at {first}, so the first line is taken to be echo "
            f"{first + 1} of the train."
        )
    return echo


def _one_echo(lines: Records, header: Header, counter: str) -> InputError:
    others = [name for name in (*_ECHO_COUNTERS, "repetition") if np.ptp(lines[name])]
    hint = f" If `{others[0]}` numbers the echoes, set echo_counter to it." if others else ""
    hint = hint or ("" if header.is_pulseq else " A Pulseq scan needs its .seq file (--sequence).")
    return InputError(
        f"The scan has one echo only (its `{counter}` counter never changes), like a plain or "
        f"turbo spin echo. T2 mapping needs a multi-echo spin-echo scan.{hint}"
    )


def measured(lines: Records, slab: Ints, echo: Ints, signal: Bools, warnings: list[str]) -> Bools:
    """False for the lines of zeros that converters write in place of those not acquired."""
    if np.ptp(lines["kspace_encode_step_2"]):  # a line stays or goes with all its partitions
        _, line = groups(slab, echo, lines["kspace_encode_step_1"])
        signal = (np.bincount(line, signal) > 0)[line]
    kept = signal | (np.bincount(slab, signal) == 0)[slab]  # an empty slice stays as it is
    if not kept.all():
        count = np.count_nonzero(~kept)
        warnings.append(f"{count:,} line(s) hold only zeros, and were taken as not measured.")
    return np.asarray(kept)


def repetition_numbers(lines: Records, echo: Ints, warnings: list[str]) -> Ints:
    """From 0. Sets and cardiac phases are kept apart too, unless they merely follow the echo."""
    counters = [lines["repetition"]]
    for name in ("set", "phase"):
        if len(groups(echo, lines[name])[0]) > len(groups(echo)[0]):
            counters.append(lines[name])
            warnings.append(f"Each value of the `{name}` counter is mapped as a repetition.")
    first, repetition = groups(*counters)
    require_at_most(len(first), MAX_SLICES, "repetitions")
    return repetition
