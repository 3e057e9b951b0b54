"""Results and findings have gained fields, and programs may still use them as tuples of six."""

import pickle

import pytest

from scheduler.work.diagnostics.findings import Finding
from scheduler.work.diagnostics.results import PairTest


@pytest.mark.parametrize(
    ("sort", "fields"),
    [(PairTest, ("n1", "n2", "passed", 5.0, "B/s", "")), (Finding, ("dead host", ("n1",), 3, 3, None, "no answer"))],
)
def test_a_rail_is_an_attribute_and_no_item(sort, fields):
    railed = sort(*fields, rail="mlx5_0")
    assert (*railed,) == railed == fields
    assert railed != sort(*fields) == railed._replace(rail="")
    assert pickle.loads(pickle.dumps(railed))._replace().rail == railed._asdict()["rail"] == "mlx5_0"
