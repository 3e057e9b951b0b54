"""A bucket whose requester pays gets the header that says so, with every release of s3fs."""

import pytest

from scheduler import Scheduler, Settings
from tests.support.s3 import ENVIRONMENT, Moto


@pytest.mark.slow
def test_requester_pays(tmp_path, monkeypatch):
    from aiobotocore.httpsession import AIOHTTPSession

    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    sent, send = [], AIOHTTPSession.send
    monkeypatch.setattr(AIOHTTPSession, "send", lambda self, request: sent.append(request) or send(self, request))
    with Moto(tmp_path) as moto:
        moto.put(bucket := moto.new_bucket(), "data/file", b"content")
        table = moto.table(bucket)
        table["options"]["requester_pays"] = True
        with Scheduler(Settings(processors={"store": table}), database=tmp_path / "db") as scheduler:
            scheduler.copy("store:data", tmp_path / "copy")
            scheduler.run()
    assert (tmp_path / "copy/file").read_bytes() == b"content"
    assert {request.headers.get("x-amz-request-payer") for request in sent if request.method == "GET"} == {b"requester"}
