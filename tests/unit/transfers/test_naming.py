import os

import pytest

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME
from scheduler.domain.processors import Processor
from scheduler.work.transfers.errors import TransferError, explained
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.paths import job_id


def test_ids_are_storable_and_stay_distinct():
    names = ["caf\\xe9", os.fsdecode(b"caf\xe9"), "a\nb", "a\\x0ab", "x" * 700 + "1", "x" * 700 + "2"]
    ids = [job_id(name) for name in names]
    assert len(set(ids)) == len(names)
    assert all(each.isprintable() and len(each) <= MAX_NAME for each in ids)


@pytest.mark.parametrize(
    ("pattern", "matched", "unmatched"),
    [
        ("*.tmp", ["a.tmp", "x/.tmp", "x\ny/a.tmp", "a.tmp/b"], ["a.tmpl", "a.tmp\n"]),
        ("cache/", ["cache/a", "x/cache/y/z"], ["cache", "mycache/a"]),
        ("/top", ["top", "top/a"], ["x/top"]),
        ("logs/*.gz", ["logs/a.gz"], ["logs/x/a.gz", "x/logs/a.gz"]),
        ("logs/**/*.gz", ["logs/a.gz", "logs/x/y/a.gz"], ["a.gz"]),
        ("a[[]1]?", ["a[1]x"], ["a1x"]),
    ],
)
def test_patterns(pattern, matched, unmatched):
    assert [path for path in matched + unmatched if Patterns(include=[pattern]).takes(path)] == matched
    assert [path for path in matched + unmatched if Patterns(exclude=[pattern]).takes(path)] == unmatched


@pytest.mark.parametrize("pattern", ["", "/", "[[:vowel:]]", pytest.param("*" * 5000, id="long")])
def test_bad_patterns_are_refused(pattern):
    with pytest.raises(InputError, match="pattern"):
        Patterns(exclude=[pattern])


def test_a_stores_own_error_loses_its_secrets():
    options = {"client_kwargs": {"aws_secret_access_key": "three"}, "region": "north"}
    processor = Processor(name="p", url="x://user:o%6Ee@host/root?sig=four", password="two", options=options)
    with pytest.raises(TransferError) as fault, explained("read", processor, "file"):
        raise RuntimeError("one o%6Ee two three sig=four north")
    assert str(fault.value) == "cannot read p:file: RuntimeError: *** *** *** *** *** north"
