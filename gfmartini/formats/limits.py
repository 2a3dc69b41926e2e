"""The largest input that is read. Each limit is checked before memory is set aside for it."""

from gfmartini.errors import InputError

MIB = 1 << 20

MAX_ROWS = 1024
MAX_READ_SAMPLES = 4096  # oversampling included
MAX_COLUMNS = 1024
MAX_COILS = 128
MAX_ECHOES = 256
MAX_SLICES = 1024  # partitions and repetitions included
MAX_ACQUISITIONS = 1_000_000
MAX_ACCELERATION = 64
MAX_SLICE_BYTES = 4096 * MIB
MAX_HEADER_BYTES = 8 * MIB
MAX_PROTOCOL_BYTES = 32 * MIB  # of a Siemens measurement
MAX_HEADER_TAGS = 100_000
MAX_MESSAGE_BYTES = 32 * MIB
MAX_OPTIONS_BYTES = 4 * MIB
MAX_SEQUENCE_BYTES = 64 * MIB
MAX_SEQUENCE_LINES = 3_000_000
MAX_SEQUENCE_BLOCKS = 1_000_000
MAX_SEQUENCE_EVENTS = 200_000  # of one kind
MAX_SEQUENCE_SHAPES = 10_000
MAX_SHAPE_SAMPLES = 2_000_000  # of all shapes, unpacked
MAX_MAP_VOXELS = 1 << 25
MAX_IMAGE_VOXELS = 1 << 28  # all echoes of all slices
MAX_PICTURES = 1 << 18  # 2D images in one export, of whatever series
MAX_FILES = 100_000  # in a folder or a zip archive
MAX_SPOOLED_BYTES = 65536 * MIB  # of a scan from a pipe or a gzip file
MAX_EXPANDED_BYTES = 4096 * MIB  # of a zip archive


def require_at_most(count: int, limit: int, what: str) -> None:
    """`what` is a plural, such as "coils"."""
    if count > limit:
        raise InputError(
            f"The input has {count:,} {what}, and the limit is {limit:,}. "
            "Check that it is intact, or send a smaller one."
        )
