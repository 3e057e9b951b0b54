import pytest

from tests.support.packages import require
from tests.support.witness import Witness


@pytest.fixture
def witness(tmp_path):
    require("flock")
    return Witness(tmp_path)
