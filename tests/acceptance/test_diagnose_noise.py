from tests.support.diagnostics import failing, script


def test_a_dead_uplink_and_a_slow_host_from_slurms_topology_and_nccls_output(bisched):
    bisched.write("topology.conf", "".join(f"SwitchName=s{rack} Nodes=n{rack}[1-4]\n" for rack in range(3)))
    command = script(
        'case "$1$2" in n2?n2?) ;; *n2*) exit 1;; *n01*) rate=14;; esac; echo "# Avg bus bandwidth    : ${rate:-20}"'
    )
    options = ("--topology", "topology.conf", "--command", command, "--metric", "nccl")
    found = bisched.json("diagnose", *options, status=1)
    assert (found["faulty_groups"], found["slow_hosts"], found["flaky_hosts"]) == (["s2"], ["n01"], [])
    assert (found["faulty_hosts"], found["faulty_links"]) == ("", [])
    assert bisched("campaigns", "last", "--slow-only").stdout == "n01\n"


def test_a_list_of_much_of_the_cluster_must_be_asked_for(bisched):
    command = failing("n1", "n2", "n3")
    refused = bisched("diagnose", "--hosts", "n[1-6]", "--command", command, "--faulty-only", status=1)
    assert refused.stdout == ""
    assert "3 of the 6 hosts are faulty" in refused.stderr
    assert bisched("campaigns", "last", "--faulty-only", "--max-share", "50%").stdout == "n[1-3]\n"


def test_a_broken_test_is_said_to_be_so_and_shell_syntax_is_warned_of(bisched):
    command = script('echo >> log; test "$(wc -l < log)" -le 4') + " > out"
    ran = bisched("diagnose", "--hosts", "n[1-8]", "--command", command, "--faulty-only", status=1)
    assert ran.stdout.strip() == ""
    assert "the test itself stopped working" in ran.stderr
    assert "No shell reads --command" in ran.stderr


def test_a_dry_run_says_what_more_retests_buy(bisched):
    said = bisched("diagnose", "--hosts", "n[1-64]", "--dry-run").stdout
    assert "about 188 tests" in said
    assert "96.8% if it fails 50%" in said
    detects = bisched.json("diagnose", "--hosts", "n[1-64]", "--dry-run", "--retests", "6")["detects"]
    assert (detects["tests"], detects["flaky"]["0.5"]) == (348, 1 - 0.5**10)
