"""Buckets, on moto's server."""

import asyncio
import gzip
import os
import threading
from types import SimpleNamespace

import pytest
from aiobotocore.awsrequest import AioAWSResponse
from aiobotocore.httpsession import AIOHTTPSession
from aiohttp import ClientConnectionError

from scheduler.domain.errors import InputError
from scheduler.work.transfers.engines.builtin.bucket import part_size
from scheduler.work.transfers.engines.tasks import BatchControl
from scheduler.work.transfers.stores.s3 import client
from tests.support.relay import Relay
from tests.support.s3 import ENVIRONMENT, Moto
from tests.support.transfers import contents, piece, put

LARGE = 17 << 20  # Three parts.


@pytest.fixture(scope="module")
def moto(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        with Moto(tmp_path_factory.mktemp("moto")) as server:
            yield server


@pytest.fixture
def bucket(moto):
    return moto.new_bucket()


@pytest.fixture
def up(local, moto, bucket):
    local.configure("b", **moto.table(bucket))
    return local


@pytest.fixture
def down(local, moto, bucket):
    local.configure("a", **moto.table(bucket))
    return local


def test_each_name_reaches_its_own_key_and_comes_back(up, moto, bucket):
    names = ["x", "x?versionId=1", "x?", "x#y", "x*", "[x]", "a::b", "a%2Fb", "a+b c", " x ", "a\\b", "é/日本"]
    files = {name: put(up.source / name, seed * 100, seed) for seed, name in enumerate(names)}
    up.copy()
    assert moto.contents(bucket) == files
    assert up.expand().unchanged == len(names)
    up.configure("a", **moto.table(bucket))
    up.configure("b", url=str(up.target), options={})
    up.copy()
    assert contents(up.target) == contents(up.source)
    assert (up.target / "x#y").stat().st_mtime_ns == (up.source / "x#y").stat().st_mtime_ns
    assert up.expand().unchanged == len(names)


@pytest.mark.parametrize(("name", "cause"), [(os.fsdecode(b"\xe9"), "UTF-8"), ("/".join(["n" * 250] * 5), "1,024")])
def test_a_name_that_is_no_key_fails(up, moto, bucket, name, cause):
    put(up.source / name, 1)
    put(up.source / "good", 1)
    (failed,) = [outcome for outcome in up.attempt().values() if outcome.status != "ok"]
    assert cause in failed.error
    assert list(moto.keys(bucket)) == ["good"]


def test_each_key_is_copied_or_fails_by_name(down, moto, bucket):
    odd = ["a//b", "/lead", "dots/../x", "dot/./x", "both", "slash/"]
    for key in [*odd, "both/child", "plain"]:
        moto.put(bucket, key, key.encode())
    moto.put(bucket, "marked/", b"")
    errors = [outcome.error for outcome in down.attempt().values() if outcome.status != "ok"]
    assert sorted(error.partition(": ")[0] for error in errors) == sorted(f"cannot copy a:{key}" for key in odd)
    files = {name: data for name, data in contents(down.target).items() if data}
    assert files == {"both/child": b"both/child", "plain": b"plain"}
    assert (down.target / "marked").is_dir()


def test_an_object_that_shares_a_folders_name_can_be_named(down, moto, bucket):
    moto.put(bucket, "both", b"object")
    moto.put(bucket, "both/child", b"child")
    down.copy("both", "one")
    down.copy("both/", "two")
    assert contents(down.target) == {"one": b"object", "two": None, "two/child": b"child"}


@pytest.mark.parametrize("ours", [True, False], ids=["our object", "another tool's"])
def test_a_file_replaced_by_an_older_one_of_its_size_is_copied_again(up, moto, bucket, ours):
    put(up.source / "file", b"new", seed=9)
    up.copy() if ours else moto.put(bucket, "file", b"new")
    put(up.source / "file", b"old", seed=1)
    up.copy()
    assert moto.contents(bucket) == {"file": b"old"}


def test_a_versioned_bucket_gets_one_version_of_each_file(up, moto, bucket):
    moto.client.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    files = {"small": put(up.source / "small", 10), "large": put(up.source / "large", LARGE)}
    jobs = up.expand().jobs
    up.copy()
    assert all(outcome.skipped for outcome in up.move(*map(piece, jobs)))  # As after a kill at the very end.
    listed = moto.client.list_object_versions(Bucket=bucket)
    assert sorted(version["Key"] for version in listed["Versions"]) == ["large", "small"]
    assert "DeleteMarkers" not in listed
    assert moto.contents(bucket) == files


@pytest.mark.parametrize("then", ["run", "cancel"])
def test_the_upload_that_a_kill_left_is_aborted(up, moto, bucket, then):
    job = up.job(10, "in/file")
    for key in ("in/file", "in/file2"):
        moto.client.create_multipart_upload(Bucket=bucket, Key=key)
    up.step(job) if then == "run" else up.discard(job)
    assert moto.uploads(bucket) == ["in/file2"]


def test_a_stopped_upload_leaves_the_old_object_and_no_parts(up, moto, bucket):
    moto.put(bucket, "file", b"old")
    job, control = up.job(2 * LARGE), BatchControl()

    def source(ranges):
        if moto.uploads(bucket):
            control.stop.set()
        return up.engine.read(up.a, ranges)

    assert up.step(job, control=control, source=source).status == "stopped"
    assert (moto.contents(bucket), moto.uploads(bucket)) == ({"file": b"old"}, [])


@pytest.mark.parametrize("size", [1, 80_000 << 20, (80_000 << 20) + 1, 489 << 30, 5 << 40])
def test_parts_keep_within_the_limits_of_s3(size):
    assert 5 << 20 <= part_size(size) <= 5 << 30
    assert part_size(size) * 10_000 >= size


@pytest.mark.parametrize("end", "ab")
def test_a_silent_store_is_away_after_its_stall_timeout(local, moto, bucket, end):
    data = put(local.source / "file", 1 << 20)
    if end == "a":
        moto.put(bucket, "file", data)
    with Relay(moto.port) as relay:
        local.configure(end, **moto.table(bucket, relay.port))
        (job,) = local.expand().jobs
        local.configure(end, stall_timeout=2)
        relay.on_traffic = lambda length: length > 10_000 and relay.flowing.clear()
        outcome = local.step(job)
        assert outcome.away == end
        assert "no answer" in outcome.error
        relay.on_traffic = lambda length: None
        relay.flowing.set()
        local.configure(end, stall_timeout=60)
        assert local.step(job, outcome.progress).status == "ok"
    assert moto.contents(bucket) == (contents(local.target) if end == "a" else {"file": data})


def test_a_store_that_is_down_is_away(up, moto, bucket):
    with Relay(moto.port) as relay:
        up.configure("b", **moto.table(bucket, relay.port))
        job = up.job(10)
    assert up.step(job).away == "b"


def test_a_mistyped_bucket_is_not_made(up, moto):
    job = up.job(10)
    up.configure("b", **moto.table("mistyped"))
    with pytest.raises(InputError, match="there is no bucket 'mistyped'"):
        up.expand()
    outcome = up.step(job)
    assert (outcome.status, outcome.retry, outcome.away) == ("failed", False, None)
    assert "mistyped" not in [each["Name"] for each in moto.client.list_buckets()["Buckets"]]


def test_a_download_pauses_and_never_mixes_two_versions(down, moto, bucket):
    moto.put(bucket, "file", b"1" * 2_000_000)
    (job,) = down.expand().jobs
    half = down.step(job, end=1_000_000).progress
    assert half.done == 1_000_000
    moto.put(bucket, "file", b"2" * 2_000_000)
    down.step(job, half)
    assert contents(down.target) == {"file": b"2" * 2_000_000}


def test_a_bucket_is_mirrored_by_content(up, moto, bucket):
    put(up.source / "same", b"11")
    put(up.source / "rotten", b"11")
    up.copy("", "top")
    put(up.source / "rotten", b"22")
    for key in ("top/extra", "top/old/deep/x", "top/old/", "top/keep.tmp", "top//odd", "topper"):
        moto.put(bucket, key, b"" if key.endswith("/") else b"x")
    assert up.expand("", "top").jobs == []
    up.copy("", "top", delete=True, checksum=True, exclude="*.tmp")
    kept = dict.fromkeys(("top/keep.tmp", "top//odd", "topper"), b"x")
    assert moto.contents(bucket) == {"top/same": b"11", "top/rotten": b"22", **kept}


def test_many_files_are_in_flight_at_once(up):
    for number in range(8):
        put(up.source / str(number), 10)
    together = threading.Barrier(8, timeout=60)

    def source(ranges):
        together.wait()
        return up.engine.read(up.a, ranges)

    assert {outcome.status for outcome in up.move(*map(piece, up.expand().jobs), source=source)} == {"ok"}


def test_a_connection_that_drops_under_a_request_leaves_no_traceback_in_the_log(up, caplog):
    async def write(error):
        raise error

    async def abandon():
        writes = [asyncio.create_task(write(each)) for each in (ClientConnectionError("dropped"), KeyError("a bug"))]
        await asyncio.wait(writes)

    up.expand()
    asyncio.run(abandon())
    assert [record.exc_info[1].args for record in caplog.records if record.name == "asyncio"] == [("a bug",)]


@pytest.mark.parametrize(("old", "new"), [("name", "name/file"), ("name/file", "name")])
def test_a_name_is_never_made_both_an_object_and_a_folder(up, moto, bucket, old, new):
    moto.put(bucket, old, b"old")
    put(up.source / new, 10)
    (refused,) = up.attempt().values()
    assert "has that name at the destination; remove it, or give --delete" in refused.error
    assert list(moto.keys(bucket)) == [old]
    up.copy(delete=True)
    assert list(moto.keys(bucket)) == [new]


def test_an_objects_headers_reach_another_bucket_and_an_upload_gets_a_type(up, moto, bucket, monkeypatch):
    for name in ("page.html", "logs.tar.gz", "data:text,x"):
        put(up.source / name, 1)
    up.copy()
    types = [moto.client.head_object(Bucket=bucket, Key=key)["ContentType"] for key in moto.keys(bucket)]
    assert types == ["binary/octet-stream", "application/gzip", "text/html"]

    origin, given = (
        moto.new_bucket(),
        {"ContentType": "text/css", "ContentEncoding": "gzip", "CacheControl": "no-cache"},
    )
    bodies = {"small.txt": gzip.compress(b"body"), "large": bytes(9 << 20)}
    for key, body in bodies.items():
        moto.client.put_object(Bucket=origin, Key=key, Body=body, Metadata={"owner": "me"}, **given)
    up.configure("a", **moto.table(origin))
    table = moto.table(bucket)
    table["options"]["s3_additional_kwargs"] = {"StorageClass": "STANDARD_IA", "Metadata": {"site": "north"}}
    up.configure("b", **table)
    up.copy()
    for key, body in bodies.items():
        found = moto.client.get_object(Bucket=bucket, Key=key)
        assert {name: found[name] for name in given} == given
        assert (found["Body"].read(), found["StorageClass"]) == (body, "STANDARD_IA")
        assert found["Metadata"].items() > {"owner": "me", "site": "north"}.items()


def intercept(monkeypatch, answer):
    """`answer` takes a request, and gives a status and a body in the server's place, or None."""
    send = AIOHTTPSession.send

    async def intercepted(session, request):
        if (found := answer(request)) is None:
            return await send(session, request)
        raw = SimpleNamespace(read=lambda: asyncio.sleep(0, found[1]), raw_headers=[])
        return AioAWSResponse(request.url, found[0], {}, raw)

    monkeypatch.setattr(AIOHTTPSession, "send", intercepted)


def test_an_empty_page_of_a_listing_is_not_its_end(up, moto, bucket, monkeypatch):
    for key in ("before", "top/stale"):
        moto.put(bucket, key, b"x")
    token = moto.client.list_objects_v2(Bucket=bucket, MaxKeys=1)["NextContinuationToken"]
    page = f"<R><IsTruncated>true</IsTruncated><NextContinuationToken>{token}</NextContinuationToken></R>".encode()
    intercept(monkeypatch, lambda sent: (200, page) if "list-type" in sent.url and "token" not in sent.url else None)
    data = put(up.source / "file", 1)
    up.copy("", "top", delete=True)
    assert moto.contents(bucket) == {"before": b"x", "top/file": data}


@pytest.mark.parametrize("refusals", [2, 3])
def test_too_many_requests_are_tried_again_and_then_the_store_is_away(up, monkeypatch, refusals):
    job, answers = up.job(10), [(429, b"<Error><Code>TooMany</Code></Error>")] * refusals
    intercept(monkeypatch, lambda sent: answers.pop() if answers and sent.method == "PUT" else None)
    monkeypatch.setattr(client.random, "random", lambda: 0.001)
    outcome = up.step(job)
    assert (answers, outcome.status, outcome.away) == (([], "ok", None) if refusals == 2 else ([], "failed", "b"))
