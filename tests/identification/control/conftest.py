import pytest

from tests.needs import absent


@pytest.fixture(scope="module")
def control():
    try:
        import control
    except ImportError:
        absent("python-control is not installed")
    return control
