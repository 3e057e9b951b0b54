import gzip

import pytest
from ClusterShell import NodeSet as node_sets
from ClusterShell.NodeUtils import GroupResolver, GroupResolverConfig, GroupSource
from hypothesis import given
from hypothesis import strategies as st

from scheduler import InputError
from scheduler.formats.hostlists import MAX_HOSTS, fold_hosts, parse_hosts, read_host_file


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "hosts").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_host_file(tmp_path / "hosts"))

    return read_content


@pytest.mark.parametrize(
    ("text", "hosts"),
    [
        ("n[08-11]", "n08 n09 n10 n11"),
        ("n[8-11]", "n8 n9 n10 n11"),
        ("n[1-2, 7],login", "n1 n2 n7 login"),
        ("z9 a1;m5, a1", "z9 a1 m5"),
        ("r[1-2]n[1-2]-ib", "r1n1-ib r1n2-ib r2n1-ib r2n2-ib"),
        ("n1[9-10]", "n19 n110"),
        ("n[0-6/3]", "n0 n3 n6"),
        ("n[1-4]!n[2-3]", "n1 n4"),
        ("n[1-2],m[1-2]!n2", "n1 m1 m2"),
        ("n[1-4] & n[3-9]", "n3 n4"),
        ("n[1-2]^n[2-3]", "n1 n3"),
        ("007,7,n07,n7", "007 7 n07 n7"),
        ("1 2 3", "1 2 3"),
        ("127.0.0.[1-2]", "127.0.0.1 127.0.0.2"),
        ("::1, fe80::1:2, [::2]:4", "::1 fe80::1:2 ::2"),
        ("n1:4,root@n2", "n1 n2"),
        ("'n[1-2]'", "n1 n2"),
        ("nœud1 節点2", "nœud1 節点2"),
    ],
)
def test_host_lists_keep_their_order_and_spelling(text, hosts):
    assert parse_hosts(text) == hosts.split()


def test_a_range_may_outgrow_its_padding_as_in_slurm():
    assert parse_hosts("n[01-101]") == [f"n{number:02}" for number in range(1, 102)]


def test_groups_come_from_clustershell(monkeypatch):
    monkeypatch.setattr(node_sets, "RESOLVER_STD_GROUP", GroupResolver(GroupSource("site", {"gpu": "g[1-3]"})))
    assert parse_hosts("@gpu!g2,login") == ["g1", "g3", "login"]
    with pytest.raises(InputError, match="no hosts in the group '@cpu'"):
        parse_hosts("@cpu")


@pytest.mark.parametrize(
    "content",
    [
        "n01\nn02\n007\n",
        "# rack 1\nn01 slots=4 max_slots=8\n\n  n02\tslots = 2  # spare\n007",
        "n01:2\nn02:4:ifhn=n02-ib\n007:1\n",
        "n01\nn01\nn02\nn02\n007\n",
        "n01 4 all.q@n01 UNDEFINED\nn02 4 all.q@n02 UNDEFINED\n007\n",
        "rank 0=n01 slot=0\nrank 1=n02 slot=0-3\nrank 2=007 slot=1\n",
        "NodeName=n[01-02],007 CPUs=64 State=UNKNOWN\n",
        'Hostname\n"n01"\n"n02"\n"007"\n',
        "Cluster inventory;;\n;;\nRack;Host name;Cores\nr1;n01;64\n;;\nr1;n02;64\nr2;007;64\n",
        'host,note,cores\nn01,"new fan,\nsee ticket",64\nn02,19" rack,64\n007,19" rack,8\nTotal,,136\n',
        "Values,\nhost,rack\nn01,r1\nn02,r1\n007,r2\n",
        "NODELIST   NODES STATE\nn[01-02]   2     idle\n007        1     alloc\n",
        "PARTITION AVAIL TIMELIMIT NODES STATE NODELIST\ngpu* up infinite 2 idle n[01-02]\nnew up 30:00 0 n/a\n"
        "cpu up 1-00:00:00 1 alloc 007\n",
        "gpu*  up  infinite  2  idle n[01,02]\nnew  up  30:00  0  n/a \ncpu  up  1-00:00:00  1  alloc 007\n",
        "n01\r\nn02\r\n007\r\n".encode("utf-16"),
        "n01\rn02\xa0\r007\r".encode("utf-8-sig"),
        "# salle été\nn01\nn02\n007\n".encode("cp1252"),
        gzip.compress(b"n01\nn02\n007\n", mtime=0),
    ],
)
def test_host_files_as_operators_have_them(read, content):
    assert read(content) == ["n01", "n02", "007"]


def test_a_broken_configuration_of_groups_is_named(monkeypatch, tmp_path):
    (tmp_path / "groups.conf").write_text("[Main]\ndefault: site\n")
    monkeypatch.setattr(node_sets, "RESOLVER_STD_GROUP", GroupResolverConfig(str(tmp_path / "groups.conf")))
    with pytest.raises(InputError, match=r"cannot read its groups .*site"):
        parse_hosts("@gpu")


def test_patterns_of_groups_are_read_as_clustershell_does(monkeypatch):
    racks = GroupSource("site", {"rack1": "a[1-2]", "rack2": "b1", "rack3": "c1"}, allgroups="a[1-2],b1,c1")
    monkeypatch.setattr(node_sets, "RESOLVER_STD_GROUP", GroupResolver(racks))
    assert parse_hosts("@*") == ["a1", "a2", "b1", "c1"]
    assert parse_hosts("@rack[1-2]!a2") == ["a1", "b1"]


@pytest.mark.parametrize(
    "content",
    [
        "n1 slots=4 device=mlx5_0\nn2 device='mlx5_1' slots=4  # device=old\n",
        "Host;Slots;Device\nn1;4;mlx5_0\nn2;4;mlx5_1\n",
    ],
)
def test_hosts_have_variables_of_their_own(tmp_path, content):
    (tmp_path / "hosts").write_text(content)
    found = read_host_file(tmp_path / "hosts")
    assert found == {"n1": {"slots": "4", "device": "mlx5_0"}, "n2": {"slots": "4", "device": "mlx5_1"}}


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("SwitchName=s0 Nodes=n[1-4]\n", "topology.conf"),
        ('{"hosts": ["n1", "n2"]}', "JSON"),
        ("all:\n  hosts:\n    n1:\n", "YAML"),
        ("[compute]\nn1\nn2\n", "Ansible"),
        ("Host n1\n  User me\n", "SSH configuration"),
        ("n1 -- n2\n", "list of links"),
        ("a,b,duration\nn1,n2,5\n", "file of jobs"),
        ("n1 r1\nn2 r1\nn3 r2\n", "hosts and their racks"),
        ("n1,64,r1\nn2,64,r1\nn3,32,r2\n", "table with numbers"),
    ],
)
def test_other_files_are_refused_by_name(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_a_host_that_bears_a_headers_name_is_kept(read):
    assert read("server\nclient\nnode\n") == ["server", "client", "node"]


@pytest.mark.parametrize(
    ("content", "doubt"), [("n1\nN1\n", "differ only in case"), ("My cluster\nn1\nn2\n", "line 1: each of its 2 words")]
)
def test_doubts_are_voiced(read, caplog, content, doubt):
    read(content)
    assert doubt in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no host"),
        ("n[1-4", "do not pair up"),
        ("n[[1-4]]", "do not pair up"),
        ("n[4-1]", "does not count upwards"),
        ("n[a-c]", "not a range of numbers"),
        ("n[]", "not a range of numbers"),
        ("n[1-004]", "padded differently"),
        ("n[1-4]!", "lacks hosts on one side"),
        ("!n1", "lacks hosts on one side"),
        ("-f,n1", "not a host name"),
        ("n1,$(reboot)", "not a host name"),
        ("n" * 300, "longer than 253"),
        ("10.0.0.1 n01", "another name for 10.0.0.1"),
    ],
)
def test_bad_lists_name_their_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_hosts(text)


def test_every_bad_line_is_reported_at_once(read):
    with pytest.raises(InputError, match=r"hosts, line 2: .*\n.*hosts, line 4: "):
        read("n1\nn[2\nn3\n-n4\n")


@pytest.mark.parametrize(
    "text", ["n[1-999999999999]", "a[1-9999]b[1-9999]c[1-9999]", "n[0-100000]", "a[1-60000],b[1-60000]"]
)
def test_expansion_has_a_limit(text):
    with pytest.raises(InputError, match="limit of 100,000 hosts"):
        parse_hosts(text)


def test_the_limit_itself_is_allowed():
    assert len(parse_hosts(f"n[1-{MAX_HOSTS}]")) == MAX_HOSTS


def test_folded_lists_use_only_what_slurm_reads():
    assert fold_hosts(["n1", "n3", "n5", "n7"]) == "n[1,3,5,7]"
    assert fold_hosts(parse_hosts("r[1-2]n[01-02]")) == "r1n[01-02],r2n[01-02]"
    assert fold_hosts([]) == ""


_NAMES = st.tuples(
    st.sampled_from(["n", "r1n", "r2n", ""]), st.text("019", min_size=1, max_size=3), st.sampled_from(["", "-ib"])
)


@given(st.sets(_NAMES.map("".join), min_size=1))
def test_a_folded_list_names_the_same_hosts(hosts):
    folded = fold_hosts(hosts)
    assert set(parse_hosts(folded)) == set(node_sets.NodeSet(folded)) == hosts


def test_a_number_in_the_middle_of_a_name_is_not_folded():
    assert fold_hosts(["n03-ib", "n04-ib"]) == "n03-ib,n04-ib"


def test_slurms_defaults_are_no_host(read):
    assert read("NodeName=DEFAULT CPUs=64\nNodeName=n[1-2]\n") == ["n1", "n2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n0 master,big\n", "genders"),
        ("n0 master\nn[1-4] compute\n", "genders"),
        ("10.0.0.1:2201\n10.0.0.1:2202\n", "would be one host"),
    ],
)
def test_words_that_would_pass_for_hosts_and_hosts_that_would_merge_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "PARTITION AVAIL TIMELIMIT NODES STATE NODELIST\ngpu* up infinite 2 mix n[1-2]\ngpu* up infinite 1 down* n3\n"
        "gpu* up infinite 1 drain n4\n",
        "gpu* up infinite 2 idle~ n[1-2]\ngpu* up infinite 2 drng n[3-4]\n",
        "NODELIST\xa0NODES PARTITION STATE\nn1 1 gpu* idle\nn2 1 gpu* alloc\nn3 1 gpu* idle*\nn4 1 gpu* drained\n",
        "n1 1 gpu* idle\nn2 1 gpu* alloc\nn3 1 gpu* down*\nn4 1 gpu* drain\n",
        "n1 idle\nn2 allocated\nn3 down\nn4 draining\n",
    ],
)
def test_nodes_that_sinfo_shows_as_down_or_drained_are_left_out(read, content, caplog):
    assert read(content) == ["n1", "n2"]
    assert "left out n[3-4], as down or drained" in caplog.text
