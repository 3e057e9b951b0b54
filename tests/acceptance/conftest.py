import shutil

import pytest

from tests.support.witness import Witness


@pytest.fixture
def witness(tmp_path):
    if not shutil.which("flock"):
        pytest.skip("needs the flock program")
    return Witness(tmp_path)
