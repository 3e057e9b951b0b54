"""Patterns, beside rsync's own reading of them."""

import os
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from scheduler.domain.errors import InputError
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.listing.wildcards import Rules, has_inner_slash
from tests.support.packages import require
from tests.support.transfers import contents, put

NAMES = ["a", "b", "ab", "ba", "aab", "1", "a1", "A", ".a", "a.b", "*", "?", "[a]", "]", "-", "^", "a\\b", "a b", "é"]
PIECES = [
    *("a", "a", "b", "b", "1", ".", "é", " ", "/", "/", "/", "*", "*", "*", "**", "**", "?", "/***", "/**/", "***"),
    *("[ab]", "[!a]", "[^0-9]", "[]a]", "[^]]", "[a-]", "[b-a]", "[.-a]", "[\\]]", "[a-b-z]", "[*?]"),
    *("[[:digit:]]", "[![:alpha:]]", "[[:upper:][:punct:]]", "\\*", "\\[a]", "\\b", "\\\\"),
]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root, chance = tmp_path_factory.mktemp("tree"), random.Random(1)
    for first in NAMES:
        for folder in (first, f"{first}/{chance.choice(NAMES[:4])}") if chance.random() < 0.6 else ():
            (root / folder).mkdir()
    for folder in [root, *root.rglob("*")]:
        for name in NAMES if folder == root else chance.sample(NAMES, 6):
            (folder / name).touch()
    return root


def names(root):
    return {name + "/" * (data is None) for name, data in contents(root).items()}


def pattern(chance):
    while "//" in (text := "".join(chance.choices(PIECES, k=chance.randint(1, 4)))) or not text.strip("/."):
        pass
    return text


def taken_by_rsync(root, rules, slash="/"):
    words = [require("rsync"), "-rn8", "--out-format=%n", "--exclude-from=-", f"{root}{slash}", f"{root}-copy"]
    said = subprocess.run(words, input="\n".join(rules), capture_output=True, text=True, check=True).stdout
    return set(said.splitlines()) - {"./", f"created directory {root}-copy"}


@pytest.mark.parametrize("seed", range(2))
def test_rules_mean_what_they_mean_to_rsync(tree, seed):
    chance, every, telling = random.Random(seed), names(tree), 0
    lists = [[pattern(chance)] for _ in range(60)]
    lists += [[chance.choice(["+ ", "- ", ""]) + pattern(chance) for _ in range(4)] for _ in range(20)]
    with ThreadPoolExecutor(8) as threads:  # rsync mostly sleeps.
        answers = list(threads.map(lambda rules: taken_by_rsync(tree, rules), lists))
    for rules, theirs in zip(lists, answers, strict=True):
        telling += set() < theirs < every
        assert set(filter(Patterns(rules=rules).takes, every)) == theirs, rules
        options = Patterns(exclude=rules)
        assert all(map(options.protects, every - theirs)), rules
        if not any(has_inner_slash(rule) or rule.startswith("./") for rule in rules):
            assert {name for name in every if options.takes(name) != (name in theirs) and name.isascii()} == set()
    assert telling > 20


@pytest.mark.parametrize("rule", ["*/a", "/t*/a*", "t**e?/b", "/[s-u]ree?/*/1", "/**/a"])
def test_what_rsync_excludes_by_the_name_of_the_source_is_protected(tree, rule):
    taken = {name.partition("/")[2] for name in taken_by_rsync(tree, [rule], slash="")}
    patterns = Patterns(exclude=[rule], top=tree.name)
    assert names(tree) - taken
    assert all(map(patterns.protects, names(tree) - taken))
    assert not all(map(patterns.protects, names(tree)))


@pytest.mark.parametrize("wild", ["*a" * 30 + "*b", "**a" * 30 + "**b", "*a**/" * 30 + "b", "[" * 4000])
def test_no_pattern_takes_for_ever(wild):
    assert not Rules([wild]).match("/".join(["a" * 200] * 20))


def test_a_mirror_is_rsyncs_with_a_file_of_rules(local, tmp_path):
    theirs = tmp_path / "theirs"
    for name in ("keep.log", "a.log", "proc/1/status", "x/.cache/big", "x/y/data", "only/a.log", "; odd"):
        put(local.source / name, 1)
    for root in (local.target, theirs):
        for name in ("old.log", "z/.cache/big", "z/stale", "gone/file"):
            put(root / name, 1)
    rules = tmp_path / "skip"
    rules.write_bytes(b"data\r\n!\r\n# logs\r\n+ keep.log\r\n- *.log\r\n\r\n; odd\r\n/proc/*\r\n.cache/big")
    subprocess.run([require("rsync"), "-a", "--delete", f"--exclude-from={rules}", f"{local.source}/", theirs])
    rules.write_bytes(b"\xef\xbb\xbf" + rules.read_bytes().partition(b"!\r\n")[2])
    local.copy(archive=True, delete=True, exclude_from=rules)
    assert contents(local.target) == contents(theirs)
    assert {"proc/", "only/", "z/.cache/big", "keep.log", "x/y/data"} <= names(theirs)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        ("*.tmp".encode("utf-16"), "not plain text"),
        (b"x\n" * 600_000, "limit"),
        (b"/", "nothing"),
    ],
    ids=["missing", "UTF-16", "huge", "bad"],
)
def test_a_file_of_rules_that_cannot_be_read_stops_the_copy(local, tmp_path, content, cause):
    put(local.source / "file", 1)
    if content:
        (tmp_path / "skip").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        local.expand(exclude_from=tmp_path / "skip")
    with pytest.raises(InputError, match="regular file"):
        local.expand(exclude_from=os.devnull)


@pytest.mark.parametrize(
    ("source", "exclude", "spared"),
    [
        ("site/", "content/uploads", "blog/content/uploads/photo"),
        ("site", "/site/uploads", "uploads/photo"),
        ("site", "site/up*/", "uploads/photo"),
    ],
)
def test_what_rsync_would_protect_is_not_deleted_and_the_pattern_is_doubted(local, source, exclude, spared):
    for path in (local.source / "site/index", local.target / spared, local.target / "stale"):
        put(path, 1)
    (warning,) = local.expand(source, delete=True, exclude=exclude).warnings
    assert f"{exclude!r} matched nothing, though rsync would match" in warning
    local.copy(source, delete=True, exclude=exclude)
    assert {name for name, data in contents(local.target).items() if data} == {"index", spared}


def test_a_pattern_that_has_matched_at_the_top_is_not_doubted(local):
    for name in ("a/logs/x.gz", "logs/x.gz"):
        put(local.source / name, 1)
    jobs, _, warnings = local.expand(exclude="logs/*.gz")
    assert (sorted(job.id for job in jobs), warnings) == (["b:a/logs/x.gz", "b:logs/"], [])


@pytest.mark.parametrize(
    ("include", "exclude", "cure"),
    [(["*/", "*.csv"], "*", "give --include '[*].csv' and no --exclude"), ("a.log", "*.log", "'[+] NAME'")],
)
def test_includes_that_an_exclude_overrules_are_refused(local, include, exclude, cure):
    with pytest.raises(InputError, match=cure):
        local.expand(include=include, exclude=exclude)


@pytest.mark.parametrize(
    ("include", "exclude"), [("*.csv", "?.csv"), ("*.csv", "[^0-9]*"), ("x", "/x"), ("x", "x/"), ("a/**/x", "a/*/")]
)
def test_an_include_that_is_only_narrowed_is_not(include, exclude):
    assert list(Patterns([include], [exclude]).warnings()) == []
    assert "'never' has no effect" in next(Patterns([include, "never"], [exclude, "nev*"]).warnings())


@pytest.mark.parametrize("archive", [False, True])
def test_a_folder_of_which_nothing_is_copied_is_made_empty(pair, archive):
    put(pair.source / "proc/1/status", 1)
    put(pair.source / "deep/tmp/a.tmp", 1)
    (pair.source / "run").mkdir()
    os.mkfifo(pair.source / "run/pipe")
    options = {"archive": archive, "exclude": ["/proc/*", "*.tmp"]}
    pair.copy(**options)
    assert names(pair.target) == {"proc/", "deep/", "deep/tmp/", "run/"}
    assert pair.expand(**options).jobs == []
