"""Why `ssh` did not log in. Its exit status is always 255, so its words must tell."""

import re

from scheduler.launchers.launcher import LaunchError, RefusedError, UnreachableError

# What another attempt cannot mend, with the cure. The first that fits counts.
_REFUSALS = {
    r"Host key verification failed|host key .* revoked": (
        "the host key is unknown or has changed; check it, then add it to the known_hosts file under the name that "
        "ssh connects to, since an entry for the IP address alone does not count"
    ),
    r"^(?:\S+: )?Permission denied \(|Too many authentication failures": (
        "the login was refused{key}; check the user, and the processor's identity_file or password"
    ),
    r"^Unable to negotiate": "the host and ssh have no algorithm in common; allow one in ~/.ssh/config",
    r"bad configuration option|^Bad owner or permissions|^\S+:? line \d+: |^No user exists|contains invalid char": (
        "ssh refuses its configuration; mend ~/.ssh/config"
    ),
    r"exec: .*not found": "a program is missing; install OpenSSH's client, and whatever a ProxyCommand names",
}
_BAD_KEY = re.compile(r"^Load key .*", re.MULTILINE)
_TELLING = re.compile(r"^(?:.*host key is known for|Host key for|ssh: |channel \d+: open failed).*", re.MULTILINE)
_TURNED_AWAY = re.compile(r"_exchange_identification|^Connection (?:reset|closed) by (?!UNKNOWN)", re.MULTILINE)
_BEYOND_JUMP = re.compile(r"stdio forwarding failed|open failed")
_PROXY_ENDED = "UNKNOWN port 65535"


def turned_away(said: str) -> bool:
    """Whether the server hung up without a reason, as a busy one does (MaxStartups)."""
    return bool(_TURNED_AWAY.search(said)) and _PROXY_ENDED not in said and not _refusal(said)


def went_through_proxy(said: str) -> bool:
    return _PROXY_ENDED in said or "_exchange_identification" in said


def login_failure(name: str, said: str, jump: str | None) -> LaunchError:
    """`jump` is the jump host, if the way to the processor broke off before its server had answered."""
    where = f"{name} over SSH"
    if jump:
        where += f" {'from' if _BEYOND_JUMP.search(said) else 'through'} the jump host {jump}"
    telling = _TELLING.search(said)
    if refusal := _refusal(said):
        cure, line = refusal
        key = _BAD_KEY.search(said)
        cure = cure.format(key=f", and the key cannot be loaded ({key[0].strip()})" if key else "")
        return RefusedError(f"cannot log in to {where}: {cure} (ssh: {_brief(telling[0] if telling else line)})")
    last = telling[0] if telling else "".join(said.strip().splitlines()[-1:]) or "no answer"
    return UnreachableError(f"cannot reach {where}: {_brief(last)}; check the host, and the way to it", name)


def _refusal(said: str) -> tuple[str, str] | None:
    for pattern, cure in _REFUSALS.items():
        for line in said.splitlines():
            if re.search(pattern, line, re.IGNORECASE):
                return cure, line
    return None


def _brief(line: str) -> str:
    return "".join(filter(str.isprintable, line)).strip().removeprefix("ssh: ").rstrip(".")[:300]
