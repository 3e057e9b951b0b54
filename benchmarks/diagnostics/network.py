"""Eight hosts in network namespaces, tested over OpenSSH with iperf3. One link is slow and one is cut. Needs root."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.race.network import HERE, address, network

HOSTS, RATE, SLOW_RATE = 8, 100e6, 10e6  # In bits a second.
SLOW, CUT = (2, 5), (3, 7)


def _spoil(made):
    def run(machine, command):
        subprocess.run([*made.inside(machine), *command.split()], check=True)

    for near, far in (SLOW, SLOW[::-1]):
        run(near, "tc qdisc del dev link0 root")
        run(near, "tc qdisc add dev link0 root handle 1: htb")
        run(near, f"tc class add dev link0 parent 1: classid 1:1 htb rate {SLOW_RATE:.0f}bit quantum 1514")
        run(near, f"tc filter add dev link0 parent 1: protocol ip u32 match ip dst {address(far)} flowid 1:1")
    for near, far in (CUT, CUT[::-1]):  # Frames go to an address that nobody has, so they vanish without a word.
        run(near, f"ip neigh replace {address(far)} lladdr 02:00:00:00:00:01 dev link0 nud permanent")


def report():
    with tempfile.TemporaryDirectory() as name, network(Path(name), [None, *[RATE / 8] * HOSTS]) as made:
        _spoil(made)
        tables = (
            f"[processors.h{number}]\n" + "".join(f"{key} = {json.dumps(text)}\n" for key, text in host.table().items())
            for number, host in made.hosts.items()
        )
        Path(name, "bisched.toml").write_text('launcher = "ssh"\n' + "".join(tables))
        options = f"--hosts h[1-{HOSTS}] --pairs all --probe iperf3 --timeout 20s --json".split()
        command = [*made.inside(HERE), sys.executable, "-m", "scheduler", "diagnose", *options]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        ran = subprocess.run(command, cwd=name, env=environment, stdout=subprocess.PIPE, text=True)
    found = json.loads(ran.stdout)
    print("| Finding | Hosts | Evidence |\n| --- | --- | --- |")
    for finding in found["findings"]:
        print(f"| {finding['trouble']} | {', '.join(finding['names'])} | {finding['evidence']} |")
    healthy = list(found["hosts"].values()).count("healthy")
    print(f"\n{len(found['results'])} tests; {healthy} of {HOSTS} hosts healthy; exit status {ran.returncode}")
    planted = {("slow link", *(f"h{end}" for end in SLOW)), ("faulty link", *(f"h{end}" for end in CUT))}
    assert {(finding["trouble"], *finding["names"]) for finding in found["findings"]} == planted
