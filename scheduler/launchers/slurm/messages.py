"""What srun says about itself, as opposed to the program that it runs."""

import re
import time

# With this in its environment, srun says when it begins and when it launches. By default it waits in silence.
VERBOSE = "SLURM_DEBUG=1"

_NOT_LAUNCHED = re.compile(
    r"^(?:srun: (?:error|fatal): |srun: (?=unrecognized option|invalid option)|.*error: (?=execve\(\)))"
    r"(?:Unable to (?:create (?:job )?step|confirm allocation|allocate resources)|Task launch for|task \d+ launch fail"
    r"|Application launch failed|timeout waiting for task launch|Only allocated|execve\(\)|\w+ option|[Ii]nvalid ).*",
    re.MULTILINE,
)
_WAITING = re.compile(r"srun: (?:defined options|Job \S* ?step creation \w+ disabled|job \d+ queued and waiting).*")
_STARTED = re.compile(r"srun: (?:launching |(?:Job step|Step) created|job \d+ has been allocated|error: )")


def mentions_srun(command: str) -> bool:
    return bool(re.search(r"(?<![\w.-])srun(?![\w.-])", command))


def launch_failure(stderr: str) -> str | None:
    """The line in which srun, or Slurm on a node, says that a program never started."""
    found = _NOT_LAUNCHED.search(stderr)
    return found[0].strip()[:300] if found else None


def without_chatter(stderr: str) -> str:
    """Drops srun's own lines, if the program said anything; else all but its errors."""
    lines = stderr.splitlines()
    own = [line for line in lines if line.strip() and not line.startswith("srun: ")]
    return "\n".join(own or [line for line in lines if line.startswith("srun: error: ")])


class StepWait:
    """Follows a command's output, to tell how long an srun in it has waited for its step."""

    def __init__(self) -> None:
        self.reason = ""  # The last thing that srun said, while it waits.
        self._since: float | None = None
        self._earlier, self._line = 0.0, ""

    @property
    def seconds(self) -> float:
        since = self._since
        return self._earlier + (0 if since is None else time.monotonic() - since)

    def hear(self, text: str) -> None:
        *lines, rest = (self._line + text).split("\n")
        self._line = rest[-300:]
        for line in lines:
            if found := _WAITING.search(line):
                self.reason = "srun got no step" if "defined options" in line else found[0].strip()
                self._since = self._since or time.monotonic()
            elif self._since and _STARTED.search(line):
                self._earlier, self._since, self.reason = self.seconds, None, ""
