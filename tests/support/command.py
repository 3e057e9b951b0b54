"""Runs the installed command, as a user would."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

PROGRAM = Path(sys.executable).with_name("bisched")
PATIENCE = 180  # Seconds. Only a hang should ever reach it, even with a cold compiler on a busy machine.


def until(condition, what="the condition"):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Command:
    """The command, at work in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("BISCHED_")}
        self._started = []

    def __call__(self, *arguments, status=0, stdin=""):
        """Runs it to its end, and checks the exit status unless that is None."""
        options = {"cwd": self.folder, "env": self.environment, "capture_output": True, "text": True}
        ran = subprocess.run([PROGRAM, *map(str, arguments)], input=stdin, timeout=PATIENCE, **options)
        assert "Traceback" not in ran.stderr, ran.stderr
        assert status is None or ran.returncode == status, f"exit status {ran.returncode}\n{ran.stdout}{ran.stderr}"
        return ran

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--json", status=status).stdout)

    def start(self, *arguments):
        """Starts it in the background. What it prints goes to the file at the process's `log`."""
        log = self.folder / f"log-{len(self._started)}.txt"
        with log.open("w") as output:
            options = {"cwd": self.folder, "env": self.environment, "stdout": output, "stderr": output}
            process = subprocess.Popen([PROGRAM, *map(str, arguments)], stdin=subprocess.DEVNULL, **options)
        process.log = log
        self._started.append(process)
        return process

    def freeze(self, process):
        """Between its transactions: SQLite lets nobody write while a frozen process holds the lock."""
        with closing(sqlite3.connect(self.folder / "bisched.db", timeout=PATIENCE)) as database:
            database.execute("BEGIN IMMEDIATE")
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()
