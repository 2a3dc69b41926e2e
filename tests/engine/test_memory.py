import gc
import weakref

from api_schemas.options import Options
from gfmartini.codec import pack
from gfmartini.formats.raw import read_scan
from gfmartini.recon.plan import plan


def test_a_slice_that_has_been_sent_is_freed_without_the_garbage_collector(exam):
    """The collector counts objects, not bytes, so a cycle here holds a whole scan in the API."""
    planned = plan(read_scan(exam.path), Options())
    gc.disable()
    try:
        given = planned.slice_input(0)
        samples = weakref.ref(given.lines.samples)
        pack(given)
        del given
        assert samples() is None
    finally:
        gc.enable()
