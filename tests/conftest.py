import signal

import pytest

from gfmartini.recon.pipeline import warm_up
from tests.support.played import played  # noqa: F401
from tests.support.service import service  # noqa: F401


def pytest_configure():
    """A run in the background ignores Ctrl-C, and so would the programs that tests stop with it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Fill the kernel cache once, so that no process that a test starts has to compile."""
    warm_up()
