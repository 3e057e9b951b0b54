"""A client of the HTTP API, and a service for it on loopback."""

import http.client
import json
import re
import socket
from contextlib import closing, contextmanager
from typing import NamedTuple

from tests.support.command import PATIENCE, until
from tests.support.postgres import free_port
from tests.support.services import serving

TOKEN, READ_TOKEN = "full-0123456789abcdef", "read-0123456789abcdef"
TOKENS = {"BISCHED_TOKEN": TOKEN, "BISCHED_READ_TOKEN": READ_TOKEN}


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Client(NamedTuple):
    port: int
    token: str | None = TOKEN

    def __call__(self, path, body=None, *, status=None, **headers):
        """Posts if there is a body. Unless a `status` is given, the request must succeed."""
        sent = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {self.token}"} if self.token else {})
        sent |= {name.replace("_", "-"): value for name, value in headers.items()}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            data = json.dumps(body) if isinstance(body, list | dict) else body
            connection.request("GET" if body is None else "POST", path, data, sent)
            got = connection.getresponse()
            answer = Answer(got.status, got.headers, got.read().decode())
        assert answer.status in ((status,) if status else (200, 204)), (path, answer.status, answer.text)
        return answer

    def pages(self, path):
        """Each page of a list."""
        while path:
            answer = self(path)
            yield answer.json
            path = (link := answer.headers["Link"]) and re.fullmatch(r'<(.*)>; rel="next"', link)[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving_http(scheduler, **options):
    with serving(scheduler, http=(port := free_port()), **options) as service:
        until(lambda: is_listening(port) or service.done(), "the port")
        yield Client(port)
