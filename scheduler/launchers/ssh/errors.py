"""Why `ssh` did not log in. Its exit status is always 255, so the cause is read from its standard error."""

import re

from scheduler.launchers.launcher import LaunchError, RefusedError, UnreachableError

# What another attempt cannot mend, with the cure. The first that fits counts.
_REFUSALS = {
    r"Host key verification failed|host key .* revoked": (
        "the host key is unknown or has changed; check it, then add it to the known_hosts file under the name that "
        "ssh connects to, since an entry for the IP address alone does not count"
    ),
    r"^(?:\S+: )?Permission denied \(|Too many authentication failures": (
        "the login was refused{key}; check the user, and the processor's identity_file or password; "
        "for a one-time password, log in first with ssh, with ControlMaster and ControlPersist in ~/.ssh/config"
    ),
    r"^Unable to negotiate": "the host and ssh have no algorithm in common; allow one in ~/.ssh/config",
    r"bad configuration option|^Bad owner or permissions|^\S+:? line \d+: |^No user exists|contains invalid char": (
        "ssh refuses its configuration; mend ~/.ssh/config"
    ),
    r"exec: .*not found": "a program is missing; install OpenSSH's client, and whatever a ProxyCommand names",
}
_BAD_KEY = re.compile(r"^Load key .*", re.MULTILINE)
_KEY_LINE = re.compile(r"^(?:.*host key is known for|Host key for|ssh: |channel \d+: open failed).*", re.MULTILINE)
_BUSY = re.compile(r"_exchange_identification|^Connection (?:reset|closed) by (?!UNKNOWN)", re.MULTILINE)
_BEYOND_JUMP = re.compile(r"stdio forwarding failed|open failed")
_PROXY_ENDED = "UNKNOWN port 65535"


def is_server_busy(stderr: str) -> bool:
    """Whether the server hung up without a reason, as a busy one does (MaxStartups)."""
    return bool(_BUSY.search(stderr)) and _PROXY_ENDED not in stderr and not _refusal(stderr)


def went_through_proxy(stderr: str) -> bool:
    return _PROXY_ENDED in stderr or "_exchange_identification" in stderr


def login_failure(name: str, stderr: str, jump: str | None) -> LaunchError:
    """`jump` is the jump host, if the way to the processor broke off before its server had answered."""
    where = f"{name} over SSH"
    if jump:
        where += f" {'from' if _BEYOND_JUMP.search(stderr) else 'through'} the jump host {jump}"
    key_line = _KEY_LINE.search(stderr)
    if refusal := _refusal(stderr):
        cure, line = refusal
        key = _BAD_KEY.search(stderr)
        cure = cure.format(key=f", and the key cannot be loaded ({key[0].strip()})" if key else "")
        return RefusedError(f"cannot log in to {where}: {cure} (ssh: {_brief(key_line[0] if key_line else line)})")
    last = key_line[0] if key_line else "".join(stderr.strip().splitlines()[-1:]) or "no answer"
    return UnreachableError(f"cannot reach {where}: {_brief(last)}; check the host, and the way to it", name)


def _refusal(stderr: str) -> tuple[str, str] | None:
    for pattern, cure in _REFUSALS.items():
        for line in stderr.splitlines():
            if re.search(pattern, line, re.IGNORECASE):
                return cure, line
    return None


def _brief(line: str) -> str:
    return "".join(filter(str.isprintable, line)).strip().removeprefix("ssh: ").rstrip(".")[:300]
