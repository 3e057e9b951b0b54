"""What each launcher adds to a command and to a transfer, side by side on loopback.

python -m benchmarks.launchers
"""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from statistics import median

from pydantic import SecretStr

from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.executor.slices import Control, LiveSlice
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Exit
from tests.support.dask import Cluster
from tests.support.launchers import NAMES, on_dask, over_ssh, whole
from tests.support.ssh import SshServer

SIZE = 256 << 20


def seconds(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return median(times)


def measure(settings: Settings, folder: Path) -> str:
    ends = [Processor(name=name, url=SecretStr(str(folder / name))) for name in NAMES]
    with closing(open_launcher(settings)) as launcher:

        def command() -> None:
            assert launcher.execute(settings.processor("alpha"), ["true"], "token", threading.Event()) == Exit(0)

        def transfer() -> None:
            assert launcher.transfer(LiveSlice("token", *ends, (whole("file", SIZE),)), Control())[0].status == "ok"
            (folder / "beta/file").unlink()

        return f"{1000 * seconds(command, 101):6.1f} ms {SIZE / 1e6 / seconds(transfer, 3):6.0f} MB/s"


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Cluster(name, NAMES) as cluster, SshServer(Path(name)) as server:
        folder = Path(name)
        (folder / "alpha/file").write_bytes(os.urandom(SIZE))
        print(f"subprocess.run {1000 * seconds(lambda: subprocess.run(['true'], capture_output=True), 101):6.1f} ms")
        for settings in (Settings(), over_ssh(server), on_dask(cluster)):
            print(f"{settings.launcher:14} {measure(settings, folder)}")


if __name__ == "__main__":
    main()
