"""Who gets in, on a real service that listens on loopback."""

import http.client
import socket
import ssl
import subprocess
import sys
import time
from contextlib import closing

import pytest

from scheduler import InputError
from scheduler.web.tokens import SESSION_SECONDS, Role, Tokens, load_token, token_source
from tests.support.packages import require
from tests.support.web import READ_TOKEN, TOKEN, serving_http

JOB = [{"id": "job", "a": "p", "b": "q", "duration": 1, "command": "true"}]


@pytest.fixture
def api(scheduler):
    with serving_http(scheduler, http_names=["Bisched.example.org"]) as client:
        yield client


def test_nothing_is_shown_or_done_without_the_token(api, scheduler, caplog):
    scheduler.add([])
    routes = api._replace(token=None)("/openapi.json").json["paths"]
    assert len(routes) > 20
    for token in (None, "wrong", TOKEN[:-1], TOKEN + "x", "é"):
        stranger = api._replace(token=token)
        for route, methods in (*routes.items(), ("/api", ["get"]), ("/api/unknown", ["get"])):
            for method in methods:
                answer = stranger(route.format(id="job", number=1), JOB if method == "post" else None, status=401)
                assert answer.headers["WWW-Authenticate"] == "Bearer"
        assert 'id="login"' in stranger("/").text
        for view in ("/runs", "/jobs", "/hosts", "/job?id=job", "/diagnoses/last", "/copy", "/runs/x"):
            assert 'id="login"' in stranger(view, status=401, X_Bisched_Poll="1").text
    api._replace(token=None)(f"/api/status?token={TOKEN}", status=401)
    assert (scheduler.jobs(), TOKEN in caplog.text, READ_TOKEN in caplog.text) == ([], False, False)


def test_a_kept_view_is_not_shared_between_roles(api):
    texts = [api._replace(token=token)("/", X_Bisched_Poll="1").text for token in (TOKEN, READ_TOKEN, None, TOKEN)]
    assert [("Add a copy" in text, "Running" in text) for text in texts[:3]] == [(1, 1), (0, 1), (0, 0)]
    assert texts[3] == texts[0]


def test_foreign_hosts_and_origins_are_refused_even_with_the_token(api, scheduler):
    own = f"127.0.0.1:{api.port}"
    for host in ("example.org", "localhost.example.org", "192.0.2.1", "example.org@localhost", "localhost:x", "[", ""):
        api("/api/jobs", JOB, Host=host, status=403)
        api("/", Host=host, status=403)
    for origin in ("http://example.org", "null", "http://127.0.0.1:1", f"http://{own}.example.org"):
        api("/api/jobs", JOB, Origin=origin, status=403)
        api("/login", {"token": TOKEN}, Origin=origin, status=403)
    api("/api/status", Sec_Fetch_Site="same-site", Sec_Fetch_Mode="no-cors", status=403)
    assert scheduler.jobs() == []
    api("/runs", Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="navigate")  # A link in a mail.
    for host in (own, "localhost:9000", "[::1]:80", "bisched.example.org"):
        assert "Access-Control-Allow-Origin" not in api("/api/status", Host=host, Origin=f"https://{host}").headers


def test_the_cookie_is_not_the_token_and_acts_only_for_the_page(api):
    browser, origin = api._replace(token=None), f"http://127.0.0.1:{api.port}"
    assert "Set-Cookie" not in browser("/login", {"token": "wrong"}, status=401).headers
    assert TOKEN not in browser("/login", {"tokn": TOKEN}, status=422).text
    cookie, *flags = browser("/login", {"token": TOKEN}, Origin=origin).headers["Set-Cookie"].split("; ")
    assert ({"HttpOnly", "SameSite=lax"} <= set(flags), "Secure" in flags, TOKEN in cookie) == (True, False, False)
    assert "script-src 'self';" in browser("/jobs", Cookie=cookie).headers["Content-Security-Policy"]
    browser("/api/jobs", JOB, Cookie=cookie, status=403)
    browser("/api/jobs", JOB, Cookie=cookie, Origin=origin)
    browser("/api/status", Cookie=cookie.replace("=", "=1"), status=401)
    proxied = browser("/login", {"token": TOKEN}, Host="bisched.example.org", Origin="https://bisched.example.org")
    assert "Secure" in proxied.headers["Set-Cookie"]


def test_a_session_has_its_role_and_ends_with_its_time_or_its_token(monkeypatch):
    tokens = Tokens.load()
    sessions = {role: tokens.new_session(role) for role in Role}
    assert [Tokens.load().role_of_session(each) for each in (*sessions.values(), "", "é.", ".")] == [*Role, *[None] * 3]
    assert Tokens({Role.OPERATOR: "another"}).role_of_session(sessions[Role.OPERATOR]) is None
    later = time.time() + SESSION_SECONDS + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert tokens.role_of_session(sessions[Role.OPERATOR]) is None


def test_a_large_body_is_refused_before_it_is_sent(api, monkeypatch):
    with closing(socket.create_connection(("127.0.0.1", api.port))) as client:
        head = (
            f"POST /api/jobs HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 10000001"
        )
        client.sendall(f"{head}\r\n\r\n".encode())
        assert client.recv(100).startswith(b"HTTP/1.1 413")
    api._replace(token=None)("/login", {"token": "x" * 5000}, status=413)
    monkeypatch.setattr("scheduler.web.guard.MAX_BODY", 1000)
    assert "1,000 bytes" in api("/api/jobs", iter([b" " * 600] * 2), status=413).text  # In chunks, with no length.


def test_a_token_is_made_once_in_a_private_file(monkeypatch):
    monkeypatch.setenv("BISCHED_TOKEN", " ")
    token, file = load_token(Role.OPERATOR), token_source(Role.OPERATOR)
    assert (load_token(Role.OPERATOR), len(token) > 40, file.stat().st_mode & 0o777) == (token, True, 0o600)
    assert list(file.parent.iterdir()) == [file]
    monkeypatch.setenv("BISCHED_READ_TOKEN", token)
    with pytest.raises(InputError, match="same as the full one"):
        Tokens.load()
    file.chmod(0o644)
    with pytest.raises(InputError, match="others have access"):
        Tokens.load()


def test_it_speaks_tls_with_a_certificate(scheduler, caplog):
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    new = [require("openssl"), "req", "-x509", "-nodes", "-newkey", "ed25519", "-keyout", "key", "-out", "cert"]
    subprocess.run([*new, *subject], check=True, capture_output=True)
    with serving_http(scheduler, tls_cert="cert", tls_key="key") as api:
        trust = ssl.create_default_context(cafile="cert")
        with closing(http.client.HTTPSConnection("127.0.0.1", api.port, context=trust)) as connection:
            connection.request("POST", "/login", f'{{"token": "{TOKEN}"}}', {"Content-Type": "application/json"})
            assert "Secure" in connection.getresponse().headers["Set-Cookie"]
    assert f"https://127.0.0.1:{api.port}/" in caplog.text


def test_it_warns_of_any_other_address_without_tls(scheduler, caplog, monkeypatch):
    with serving_http(scheduler):
        assert "no TLS" not in caplog.text
    monkeypatch.setattr("ipaddress.IPv4Address.is_loopback", False)  # So that the test need listen on no other.
    with serving_http(scheduler):
        assert "no TLS" in caplog.text


def test_what_cannot_be_served_is_refused_at_the_start(scheduler):
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        for options, words in [
            ({"http": taken.getsockname()[1]}, "choose another address"),
            ({"http": "http://localhost:80"}, "not an address"),
            ({"http": 99999}, "not an address"),
            ({"http": 0, "tls_cert": "none"}, "cannot use the certificate"),
            ({"http": 0, "tls_key": "key"}, "--tls-cert too"),
            ({"http": 0, "http_names": ["example.org:80"]}, "no port"),
            ({"tls_cert": "cert"}, "give its port too"),
        ]:
            with pytest.raises(InputError, match=words):
                scheduler.serve(**options)


def test_no_other_command_loads_the_framework():
    script = "import sys, scheduler.cli, scheduler.api, scheduler.web.tokens; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"fastapi", "starlette", "uvicorn"}.isdisjoint(loaded)
