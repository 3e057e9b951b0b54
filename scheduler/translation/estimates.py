"""How long a transfer should take."""

FILE_SECONDS = 0.001  # What a file costs however small it is.


def seconds_at(size: int, rate: float, files: int = 1) -> float:
    return FILE_SECONDS * max(files, 1) + size / rate
