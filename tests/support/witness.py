"""Jobs that keep their own evidence, so that tests need not take the database's word."""

import csv
import io
import shlex
from collections import defaultdict

# A slice holds a lock on each of its processors, and notes a clash if it cannot have one. It waits while `hold` exists.
SCRIPT = """
exec 8>"lock-$2" 9>"lock-$3"
flock -n 8 && flock -n 9 || echo "clash $1 $4 $5 $$" >> journal
echo "begin $1 $4 $5 $$" >> journal
while [ -e "hold-$1" ]; do sleep 0.05 8>&- 9>&-; done
sleep "$(cat pause 2>/dev/null || echo 0)" 8>&- 9>&-
[ -e "fail-$1" ] && exit 3
echo "end $1 $4 $5 $$" >> journal
"""


class Witness:
    def __init__(self, folder):
        self.folder = folder
        (folder / "slice.sh").write_text(SCRIPT)
        (folder / "journal").touch()

    def jobs(self, rows, name="jobs.csv"):
        """Writes a job file from (id, a, b, duration) rows."""
        command = f"sh {shlex.quote(str(self.folder / 'slice.sh'))} {{id}} {{a}} {{b}} {{start}} {{end}}"
        text = io.StringIO()
        csv.writer(text).writerows([("id", "a", "b", "duration", "command"), *((*row, command) for row in rows)])
        (self.folder / name).write_text(text.getvalue())
        return name

    def flag(self, kind, job):
        (path := self.folder / f"{kind}-{job}").touch()
        return path

    def seen(self, event):
        """The (job, start, end, pid) of each such event, in order."""
        lines = [line.split() for line in (self.folder / "journal").read_text().splitlines()]
        assert not [line for line in lines if line[0] == "clash"]
        return [(job, *map(int, numbers)) for kind, job, *numbers in lines if kind == event]

    def finished(self):
        parts = defaultdict(list)
        for job, start, end, _ in self.seen("end"):
            parts[job].append((start, end))
        return dict(parts)
