import socket

import pytest

from tests.support.launchers import cluster, launch, server, settings, threads, token  # noqa: F401
from tests.support.pages import browser, open_page  # noqa: F401


@pytest.fixture
def closed_port():
    """It is the test's own, and refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
