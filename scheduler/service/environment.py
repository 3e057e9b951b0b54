"""The variables of the service that its jobs must not inherit."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

TOKEN_VARIABLE, READ_TOKEN_VARIABLE = "BISCHED_TOKEN", "BISCHED_READ_TOKEN"


@contextmanager
def tokens_withheld() -> Iterator[None]:
    """Otherwise a job that prints its environment would store the tokens, and srun would send them to every node."""
    taken = {name: os.environ.pop(name) for name in (TOKEN_VARIABLE, READ_TOKEN_VARIABLE) if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(taken)
