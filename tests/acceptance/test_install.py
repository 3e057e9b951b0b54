"""The package works outside the checkout. Dependencies come from this environment, so nothing is downloaded."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*words, **options):
    ran = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", source)  # By way of the source distribution.
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "All"]):
        run(*git, *words)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_an_installed_copy_runs_jobs(tmp_path, packaged):
    source, home = tmp_path / "source", tmp_path / "venv"
    for name in ("scheduler", "migrations"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    venv.create(home, symlinks=True)
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(home / "bin/python", "-m", "pip", "install", *offline, packaged(source))
    shutil.rmtree(source)

    assert str(home) in run(home / "bin/python", "-I", "-c", "import scheduler; print(scheduler.__file__)")
    (tmp_path / "jobs.csv").write_text("id,a,b,duration,command\nonly,p,q,1,touch ran\n")
    for words in (["--version"], ["init"], ["run", "jobs.csv"], ["report", "run.html"]):
        run(home / "bin/bisched", *words, cwd=tmp_path)
    assert json.loads(run(home / "bin/bisched", "jobs", "--json", cwd=tmp_path))[0]["state"] == "done"
    assert (tmp_path / "ran").exists()
