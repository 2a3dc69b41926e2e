"""What the status that an archive gives to an image means for the delivery."""

from collections.abc import Iterator, Mapping

from pynetdicom.status import STATUS_WARNING, STORAGE_SERVICE_CLASS_STATUS, code_to_category

_CLEAN = (0x0000, 0x0111)  # the second is what some archives say to an image that they have
# Faults of the image itself. Other 0xCxxx codes are left out: archives use them for passing errors.
_FOR_GOOD = (0x0117, 0x0122, 0xC000, *range(0xA900, 0xAA00))
_MOST_NAMED = 3


def is_stored(status: int) -> bool:
    return status in _CLEAN or code_to_category(status) == STATUS_WARNING


def is_final(status: int) -> bool:
    """Whether sending the image again would change nothing."""
    return is_stored(status) or status in _FOR_GOOD


def describe(answers: Mapping[str, int]) -> Iterator[str]:
    """A sentence for each status that is not clean. `answers` are by file name."""
    for status in sorted(set(answers.values()).difference(_CLEAN)):
        names = [name for name, given in answers.items() if given == status]
        listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        meaning = STORAGE_SERVICE_CLASS_STATUS.get(status, ("", "unknown"))[1]
        verb, kind = ("stored", "warning") if is_stored(status) else ("refused", "status")
        yield (
            f"The archive {verb} {len(names)} of {len(answers)} images with DICOM {kind} "
            f"0x{status:04X} ({meaning}): {listed}."
        )
