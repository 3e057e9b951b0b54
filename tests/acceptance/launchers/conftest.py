from tests.support.launchers import cluster, family, server, settings  # noqa: F401
