"""Functions for a launcher to call. A Dask worker imports them by name."""

import os


def double(context, number):
    return 2 * number


def ask_for_double(context, peer, number):
    context.tell("asking")
    return context.ask(peer, double, number)


def await_stop(context):
    context.tell("waiting")
    while not context.stop.wait(0.01):
        pass
    return True


def read(context, size):
    return os.getpid(), bytes(size)


def pull(context, peer, size):
    """Its own process id, that of the peer, and how many bytes came from there."""
    pid, data = context.ask(peer, read, size)
    return os.getpid(), pid, len(data)


def pull_for_ever(context, peer):
    while True:
        context.ask(peer, read, 1)
        context.tell("pulled")


def fail(context, processor):
    raise RuntimeError("as planned")
