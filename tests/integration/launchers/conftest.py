from tests.support.launchers import cluster, dispatcher, family, launch, server, settings, stop, threads, token  # noqa: F401
