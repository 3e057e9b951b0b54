"""`rclone serve sftp`, which cannot read a file that it is writing."""

import re
import subprocess

import pytest

from tests.support.openssh import make_key
from tests.support.packages import require
from tests.support.programs import eventually
from tests.support.transfers import contents, put


@pytest.mark.parametrize("cache", ["off", "writes"])
def test_the_error_names_read_back_and_that_cure_works(local, tmp_path, monkeypatch, cache):
    monkeypatch.setenv("HOME", str(tmp_path))
    make_key(tmp_path / "host_key")
    make_key(key := tmp_path / "key")
    put(local.source / "small", 100)
    put(local.source / "sub/large", 600_000)
    words = [require("rclone"), "serve", "sftp", local.target, "--config=", "--addr=127.0.0.1:0"]
    words += [f"--key={tmp_path}/host_key", f"--authorized-keys={key}.pub", f"--cache-dir={tmp_path}/cache"]
    words += [f"--vfs-cache-mode={cache}", "--vfs-write-back=0s"]
    with (log := tmp_path / "log").open("w") as errors, subprocess.Popen(words, stderr=errors) as server:
        try:
            eventually(lambda: "listening on" in log.read_text())
            address = re.search(r"listening on (\S+)", log.read_text())[1]
            local.configure("b", url=f"sftp://me@{address}/", identity_file=key, check_host_key=False)
            outcomes = local.attempt().values()
            assert [("`read_back = false`" in each.error, each.retry) for each in outcomes] == [(True, False)] * 2
            local.configure("b", read_back=False)
            local.copy()
            eventually(lambda: contents(local.target) == contents(local.source))
        finally:
            server.kill()
