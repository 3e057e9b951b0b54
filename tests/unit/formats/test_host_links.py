import pytest

from scheduler import InputError
from scheduler.formats.host_links import read_host_links


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "links").write_text(content)
        return [tuple(link[:2]) for link in read_host_links(tmp_path / "links")]

    return read_content


@pytest.mark.parametrize(
    "content",
    [
        "n1 n-2\nn-2 007\n",
        "a,b\nn1,n-2\nn-2,007\n",
        "n1 -- n-2\nn-2 -- 007  # spare\n",
        "# cables\nn1 -> n-2\nn-2->007\n",
        "n1 <-> n-2 <-> 007\n",
        'graph fabric {\n  node [shape=box];\n  n1 -- "n-2" [label="x"];\n  "n-2":p1 -- 007 // last\n}\n',
    ],
)
def test_links_as_people_write_them(read, content):
    assert read(content) == [("n1", "n-2"), ("n-2", "007")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("SwitchName=s0 Nodes=n[1-4]\nSwitchName=s1 Nodes=n[5-8]\n", "use --topology"),
        ("n1 -- n2\nn3 n4 n5\n", "line 2: 'n3 n4 n5' is not a link"),
        ("n1 slots=4\nn2 slots=4\n", "links"),
        ("host,rack\nn1,r1\nn2,r1\n", "hosts and their racks"),
        ("n1 4\nn2 4\nn3 8\n", "as a host file does"),
        ("# hosts\nn1\nn2\n", "names no link"),
        ("", "names no link"),
        ("n[1-2] m1\n", "is not a host"),
    ],
)
def test_anything_else_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("head", ["", "c a triangle\np edge 3 3\n"])
def test_dimacs(tmp_path, head):
    (tmp_path / "graph.col").write_text(f"{head}e 1 2\ne 2 3\ne 3 1\n")
    assert read_host_links(tmp_path / "graph.col") == [("1", "2"), ("2", "3"), ("3", "1")]
