"""Functions for a launcher to call. A Dask worker imports them by name."""

import os


def double(site, number):
    return 2 * number


def ask_for_double(site, peer, number):
    site.tell("asking")
    return site.ask(peer, double, number)


def await_stop(site):
    site.tell("waiting")
    while not site.stop.wait(0.01):
        pass
    return True


def read(site, size):
    return os.getpid(), bytes(size)


def pull(site, peer, size):
    """Its own process id, that of the peer, and how many bytes came from there."""
    pid, data = site.ask(peer, read, size)
    return os.getpid(), pid, len(data)


def pull_for_ever(site, peer):
    while True:
        site.ask(peer, read, 1)
        site.tell("pulled")


def fail(site, processor):
    raise RuntimeError("as planned")
