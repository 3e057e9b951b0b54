"""The program that the soak's jobs run. It keeps its own record, so that the verdict does not rest on the database.

soak_witness.py FOLDER JOB A B START END SECONDS_A_SLOT
"""

import fcntl
import os
import signal
import sys
import time


def main() -> None:
    folder, job, a, b, start, end, slot = sys.argv[1:]
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The worst survivor: only KILL ends it.
    journal = os.open(f"{folder}/journal", os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def note(event: str) -> None:
        os.write(journal, f"{event} {job} {start} {end}\n".encode())

    # The kernel holds these locks for exactly as long as this process lives.
    for processor in (a, b):
        try:
            fcntl.flock(os.open(f"{folder}/{processor}.lock", os.O_WRONLY | os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            note("overlap")
    note("began")
    time.sleep((int(end) - int(start)) * float(slot))
    note("ended")


if __name__ == "__main__":
    main()
