"""Groups, ACLs, and disks that refuse what rsync insists on. Each holds on both engines."""

import os
import shutil
import stat
import subprocess
import sys
from itertools import groupby

import pytest

from scheduler.domain.work import Copy
from scheduler.work.transfers.estimates import with_listings
from tests.support.packages import require
from tests.support.transfers import contents, put

# Runs a command whose calls to set modes and times fail, as they do on a CIFS mount.
REFUSING = """
import ctypes, errno, os, sys
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(0x7FFF0000))
for call in (b"chmod", b"fchmod", b"fchmodat", b"utimes", b"utimensat"):
    seccomp.seccomp_rule_add(rules, 0x50000 | errno.EPERM, seccomp.seccomp_syscall_resolve_name(call), 0)
assert seccomp.seccomp_load(rules) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""


def setfacl(*words):
    subprocess.run([require("setfacl"), *words], check=True)


def access(path):
    return path.stat().st_gid, subprocess.check_output(["getfacl", "-cnpE", path], text=True).count("user:1234")


def copy(ends, *arguments, **options):
    for _, jobs in groupby(ends.jobs(*arguments, **options), lambda job: job.after):
        ends.carry(list(jobs))


def without_getfacl(host):
    """Its sessions get the programs of ours, but for that one."""
    for name in ("sh", "id", "cat", "stat", "find", "ls", "grep", "realpath", "sync", "rsync"):
        (host.programs / name).symlink_to(shutil.which(name))
    config = host.folder / "sshd_config"
    config.write_text(config.read_text().replace(f"{os.pathsep}{os.environ['PATH']}", ""))
    host.stop()
    host.start()


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a folder to any group")
def test_a_file_inherits_from_the_folder_in_which_it_lands(rig):
    ends = rig("upload")
    names = ["file", "plain/file", "team/file", "team/new/deep/file", "shared/new/file", "team/plain/file", "new/file"]
    for name in names:
        put(ends.source / name, 10)
    for route in ("direct", "relay"):
        top = ends.target / route
        for name in ("plain", "team/plain", "shared"):
            (top / name).mkdir(parents=True)
        for folder, group in ((top, 4001), (top / "team", 4002)):
            os.chown(folder, -1, group)
            folder.chmod(0o2775)
        setfacl("-dm", "u:1234:rw", top, top / "shared")
        copy(ends, "", route, route=route)
        assert contents(top) == contents(ends.source)
        found = [access(top / name) for name in names]
        assert found == [(4001, 1), (0, 0), (4002, 0), (4002, 0), (0, 1), (0, 0), (4001, 1)], route


@pytest.mark.parametrize(("way", "route"), [("upload", "direct"), ("download", "direct"), ("download", "relay")])
def test_an_acl_that_is_left_behind_widens_no_access(rig, way, route):
    ends = rig(way, route=route)
    rules = {"masked": "u:1234:rw", "it's\n\\ é": "u:1234:rwx", "denied": "u:1234:-", "folder": "u:1234:rwx"}
    put(ends.source / "folder/plain", 1)
    for name in [*rules][:3]:
        put(ends.source / name, 10)
    for name, mode in zip(rules, (0o600, 0o640, 0o644, 0o750), strict=True):
        (ends.source / name).chmod(mode)
        setfacl("-m", rules[name], ends.source / name)
    ends.target.mkdir()
    shutil.copy2(ends.source / "masked", ends.target)  # As an earlier release left it.
    setfacl("-b", ends.target / "masked")
    (ends.target / "masked").chmod(0o660)
    copy(ends, archive=True)
    assert [stat.S_IMODE((ends.target / name).stat().st_mode) for name in rules] == [0o600, 0o640, 0o600, 0o750]
    assert ends.jobs(archive=True) == []
    copy(ends, "masked", "single")
    assert stat.S_IMODE((ends.target / "single").stat().st_mode) == 0o600


def test_without_getfacl_the_group_gets_nothing_and_the_warning_has_the_cure(rig):
    ends = rig("download", route="direct")
    without_getfacl(ends.hosts["a"])
    put(ends.source / (name := "a b\n\\é"), 10)
    setfacl("-m", "u:1234:rw", ends.source / name)
    (request,) = with_listings([Copy("a", "", "b", "")], ends.settings, ends.context, strict=True, patience=None)
    assert [item.options["withheld"] for *_, item in request.manifest.items()] == [0o070]
    assert ["bisched exec rsync -A" in warning for warning in request.manifest.warnings] == [True]


@pytest.mark.parametrize("refused", ["modes or times", "sync folders"])
def test_files_arrive_on_a_disk_that_refuses_with_one_warning(rig, caplog, monkeypatch, refused):
    if refused == "sync folders":
        ends, fsync = rig("download"), os.fsync
        (programs := ends.source.with_name("bin")).mkdir()
        refusal = 'for path; do [ ! -d "$path" ] || { echo "sync: $path: Invalid argument" >&2; exit 1; }; done'
        (programs / "sync").write_text(f"#!/bin/sh\n{refusal}\n")
        (programs / "sync").chmod(0o755)
        monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
        pipe = os.pipe()  # Which cannot be synced either.
        monkeypatch.setattr(os, "fsync", lambda file: fsync(pipe[0] if stat.S_ISDIR(os.fstat(file).st_mode) else file))
    else:
        ends = rig("upload", server={"prefix": [sys.executable, "-c", REFUSING]})
    for name in ("file", "sub/file"):
        put(ends.source / name, 10)
    for job in ends.jobs():
        ends.carry([job])
    assert contents(ends.target) == contents(ends.source)
    assert [refused in each.message for each in caplog.records if each.levelname == "WARNING"] == [True]
