from tests.fitting.conftest import gfmartini  # noqa: F401
