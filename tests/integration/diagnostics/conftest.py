from tests.support.launchers import cluster, launch, server, settings, threads, token  # noqa: F401
from tests.support.pages import browser, open_page  # noqa: F401
