import pytest

from tests.support.engine import Exam


@pytest.fixture(scope="session")
def exam(tmp_path_factory):
    return Exam(tmp_path_factory.mktemp("exam"))
