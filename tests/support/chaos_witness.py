"""The program that the chaos run's jobs run. It keeps its own journal, so that no verdict rests on the database.

chaos_witness.py FOLDER JOB ROLE START END AFTER SIDE=PORTS...

ROLE is `stubborn` (only KILL ends it), `gentle`, or `receiver` (it ends when the job's other program has).
"""

import os
import signal
import sys
import time

SLOT, TICK = 0.1, 0.025  # Seconds. Time is counted in ticks, so it passes only while the program runs.
SEEN = 3  # Ticks in a row with the same crowd. One look could straddle a suspension.


def main(folder, job, role, start, end, after, *sides):
    os.chdir(folder)
    journal = os.open("journal", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    doomed = []
    if role == "stubborn":
        signal.signal(signal.SIGTERM, lambda *details: doomed.append(True))

    def note(event):
        os.write(journal, f"{event} {job} {role} {start} {end} {time.time():.3f}\n".encode())

    ports = {side: int(count) for side, _, count in (each.partition("=") for each in sides)}
    for side in ports:
        os.makedirs(side, exist_ok=True)
        open(f"{side}/{os.getpid()} {birth(os.getpid())} {job} {role}", "w").close()
    note("began")
    with open("journal") as lines:
        earlier = lines.read()
        if after != "-" and f"ended {after} " not in earlier:
            note("early")
        print("ready", flush=True)
        ticks, crowd, seen = (int(end) - int(start)) * round(SLOT / TICK), None, 0
        while f"ended {job} " not in lines.read() if role == "receiver" else ticks or doomed:
            last, crowd = crowd, overcrowded(ports)
            seen = seen + 1 if crowd and crowd == last else 0
            if seen == SEEN:
                note("overlap")
            ticks = max(ticks - 1, 0)
            time.sleep(TICK)
    note("received" if role == "receiver" else "ended")
    os._exit(0)


def overcrowded(ports):
    """The programs on a side that has more jobs running than ports, or one program twice."""
    for side, count in ports.items():
        running = {entry: entry.split()[2:] for entry in os.listdir(side) if runs(side, entry)}
        jobs, programs = {job for job, _ in running.values()}, set(map(tuple, running.values()))
        if len(jobs) > count or len(programs) < len(running):
            return set(running)
    return None


def runs(side, entry):
    pid, born, *_ = entry.split()
    try:
        if (fields := stat(pid))[19] == born:
            return fields[0] not in "TtZX"
    except OSError:
        pass
    try:
        os.unlink(f"{side}/{entry}")
    except FileNotFoundError:
        return False
    return False


def birth(pid):
    return stat(pid)[19]


def stat(pid):
    with open(f"/proc/{pid}/stat") as file:
        return file.read().rpartition(") ")[2].split()


if __name__ == "__main__":
    main(*sys.argv[1:])
