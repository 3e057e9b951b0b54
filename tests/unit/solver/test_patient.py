from scheduler.semc.construct.patient import patient_keys
from scheduler.semc.instance import Instance


def test_a_long_unbroken_edge_waits_for_a_shorter_one_that_is_soon_ready():
    path = Instance.of([0, 1, 2], [1, 2, 3], [2, 3, 100], unbroken=[True] * 3)
    assert {tuple(key) for key in patient_keys(path)} == {(0, 2, 5)}


def test_edges_that_can_be_split_need_no_patience():
    assert not list(patient_keys(Instance.of([0, 1], [1, 2], [2, 3])))
