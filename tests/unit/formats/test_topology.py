import pytest

from scheduler import Checkup, InputError
from scheduler.formats.topology import read_topology

RACKS = {"s1": ["n1", "n2"], "s2": ["n3", "n4"]}


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "topology").write_text(content)
        return read_topology(tmp_path / "topology").groups

    return read_content


@pytest.mark.parametrize(
    "content",
    [
        "# leaves\nSwitchName=s1 Nodes=n[1-2] LinkSpeed=900\nswitchname=s2 \\\n  nodes=n3,n4  # new\n",
        "SwitchName=s1 Level=0 LinkSpeed=1 Nodes=n[1-2]\nSwitchName=s2 Level=0 LinkSpeed=1 Nodes=n[3-4]\n",
        "BlockName=s1 Nodes=n[1-2]\nBlockName=s2 Nodes=n[3-4]\nBlockSizes=2,4\n",
        "host,rack\nn1,s1\nn2,s1\nn3,s2\nn4,s2\n",
        "Inventory;;\nRack;Hostname;Cores\ns1;n[1,2];64\n;;\ns2;n[3-4];64\n",
        "host rack\nn1 s1\nn2 s1\nn3 s2\nn4 s2\n",
        "n1\ts1\nn2\ts1\nn3\ts2\nn4\ts2\n",
        "n[1-2] s1\nn[3,4] s2\n",
    ],
)
def test_topologies_as_operators_have_them(read, content):
    assert read(content) == RACKS


def test_a_switch_holds_all_the_hosts_below_it(read):
    groups = read("SwitchName=top Switches=s[1-2]\nSwitchName=s1 Nodes=n[1-2]\nSwitchName=s2 Nodes=n[3-4]\n")
    assert groups == RACKS | {"top": ["n1", "n2", "n3", "n4"]}


def test_racks_of_one_name_in_different_rows_are_different(read):
    groups = read("host,row,rack\nn1,A,1\nn2,A,2\nn3,B,1\n")
    assert groups == {"A/1": ["n1"], "2": ["n2"], "B/1": ["n3"], "A": ["n1", "n2"], "B": ["n3"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no host in a group"),
        ("n1\nn2\n", "line 1: it is not a host and its rack"),
        ("n1 slots=4\nn2 slots=4\n", "line 1: it is not a host and its rack"),
        ('n1,r1\nn2,"r1\nupper half"\n', "line 2: it is not a host and its rack"),
        ("- topology: tree\n  tree:\n", "YAML"),
        ("SwitchName=s1 Nodes=n1\nSwitchName=s1 Nodes=n2\n", "line 2: 's1' is repeated"),
        ("SwitchName=s1 Switches=s2\n", "no line describes the switch 's2'"),
        ("SwitchName=s1 Switches=s2\nSwitchName=s2 Switches=s1 Nodes=n1\n", "below itself"),
        ("SwitchName=s1 Nodes=n[4-1]\n", "line 1: .*count upwards"),
        ("host,rack\nn1,s1\nn1,s2\n", "another group on line 2"),
        ("s1 n1\ns1 n2\ns2 n3\n", "swapped"),
        ("host,cores,memory\nn1,4,8\n", "no column says which group"),
    ],
)
def test_bad_topologies_name_their_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_topology_gives_the_hosts_or_must_share_some():
    assert sorted(Checkup.of(topology=RACKS).hosts) == ["n1", "n2", "n3", "n4"]
    with pytest.raises(InputError, match="none of the hosts"):
        Checkup.of("m[1-2]", topology=RACKS)


def test_aggregated_blocks_as_scontrol_prints_them(read):
    text = (
        "BlockName=b1 BlockIndex=0 Nodes=n[01-04] BlockSize=4\nBlockName=b2 BlockIndex=1 Nodes=n[05-08] BlockSize=4\n"
    )
    groups = read(text + "AggregatedBlock=b[1-2] BlockIndex=2 Nodes=n[01-08] BlockSize=8\n")
    assert (len(groups["b[1-2]"]), groups["b2"][0]) == (8, "n05")
