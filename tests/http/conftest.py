import pytest

from tests.support.api import connect, submit, succeeded
from tests.support.scans import small_scan_file


@pytest.fixture(scope="session")
def api(service):
    with connect(service) as client:
        yield client


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    return small_scan_file(tmp_path_factory.mktemp("scan"), size=(32, 40), slices=2)


@pytest.fixture(scope="session")
def finished(api, scan):
    """The URL of a job that has succeeded."""
    url = submit(api, scan)
    succeeded(api, url)
    return url
