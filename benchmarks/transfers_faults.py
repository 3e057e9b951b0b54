"""Kills, dropped connections and a full disk, against a real SFTP server. Any wrong byte ends it with an error.

python -m benchmarks.transfers_faults [--kills 200] [--seed 1]
"""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.command import Command
from tests.support.ordeal import endure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(Command(Path(folder))) as bisched:
        for name, count in endure(bisched, arguments.seed, arguments.kills).items():
            print(f"{name}: {count:,}")
    print("Every byte arrived, no file was copied twice, and nothing stray is left.")


if __name__ == "__main__":
    main()
