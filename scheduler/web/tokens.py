"""Who may come in. Whoever has the full token can run commands as the service's account."""

import hashlib
import hmac
import logging
import os
import secrets
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Self

from scheduler.domain.errors import InputError
from scheduler.service.environment import READ_TOKEN_VARIABLE, TOKEN_VARIABLE

log = logging.getLogger(__name__)

SESSION_SECONDS = 30 * 86400
_SHORT = 16  # Characters.


class Role(StrEnum):
    """What a token allows."""

    OPERATOR = "operator"
    VIEWER = "viewer"  # It changes nothing, and sees no commands or output.


_SOURCES = {Role.OPERATOR: (TOKEN_VARIABLE, "token"), Role.VIEWER: (READ_TOKEN_VARIABLE, "read-token")}


def token_source(role: Role) -> str | Path:
    """The name of the variable that holds the token, or else its file."""
    variable, name = _SOURCES[role]
    if os.environ.get(variable, "").strip():
        return variable
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "bisched", name)


def load_token(role: Role) -> str:
    """If it is in neither place, it is made."""
    source = token_source(role)
    token = (os.environ[source] if isinstance(source, str) else _from_file(source, _SOURCES[role][0])).strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"the token in {source} cannot be sent in a header; use a line of ASCII characters")
    if len(token) < _SHORT:
        log.warning("The token in %s is short enough to guess. `openssl rand -hex 32` makes a good one.", source)
    return token


def _from_file(file: Path, variable: str) -> str:
    try:
        if not file.exists():
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=file.parent) as draft, suppress(FileExistsError):
                print(secrets.token_urlsafe(32), file=draft, flush=True)
                os.link(draft.name, file)  # Of two services that start together, both read the first one's.
        if file.stat().st_mode & 0o077:
            raise InputError(f"others have access to {file}; delete it to get a new token, or run `chmod 600` on it")
        return file.read_text(errors="replace")
    except OSError as error:
        raise InputError(f"cannot keep a token in {file}: {error.strerror}; set {variable} instead") from None


class Tokens:
    """Checks tokens, and the sessions that a browser holds in their place."""

    def __init__(self, tokens: Mapping[Role, str]) -> None:
        if len(set(tokens.values())) < len(tokens):
            raise InputError("the read-only token is the same as the full one; give BISCHED_READ_TOKEN another")
        self._keys = {role: _digest(token) for role, token in tokens.items()}

    @classmethod
    def load(cls) -> Self:
        tokens = {Role.OPERATOR: load_token(Role.OPERATOR)}
        try:
            tokens[Role.VIEWER] = load_token(Role.VIEWER)
        except InputError as error:  # A service that is given its token may well have no home.
            log.warning("There is no read-only token: %s", error)
        return cls(tokens)

    def role_of(self, token: str) -> Role | None:
        """Digests are compared, so the time tells nothing, not even a token's length."""
        given = _digest(token.strip())
        return next(iter([role for role, key in self._keys.items() if hmac.compare_digest(given, key)]), None)

    def new_session(self, role: Role) -> str:
        """It is signed and not stored, so it outlives a restart, works on a standby, and ends with its token."""
        return self._session(role, str(int(time.time()) + SESSION_SECONDS))

    def role_of_session(self, session: str) -> Role | None:
        given, ends = _digest(session), session.partition(".")[0]
        for role in self._keys if ends.isascii() else ():
            if hmac.compare_digest(given, _digest(self._session(role, ends))) and time.time() < int(ends):
                return role
        return None

    def _session(self, role: Role, ends: str) -> str:
        return f"{ends}.{hmac.new(self._keys[role], f'session {ends}'.encode(), 'sha256').hexdigest()}"


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
