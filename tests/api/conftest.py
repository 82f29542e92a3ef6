import pytest

from tests.experiments.rigs import wired


@pytest.fixture
def plc(home):
    with wired(home) as plc:
        yield plc
