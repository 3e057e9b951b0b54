#!/bin/bash
# Tests the nodes of this job in pairs, and drains each node that is convicted, with the reason.
# Its arguments go to `bisched diagnose`. It needs launcher = "slurm" in bisched.toml, and the right to drain nodes.
#
#SBATCH --job-name=diagnose
#SBATCH --exclusive
#SBATCH --no-kill
#SBATCH --time=1:00:00

# The campaign must end, and give its verdict, before Slurm ends the job.
convicted=$(bisched diagnose --max-time 50m --faulty-only --flaky-only --slow-only --reasons "$@")
status=$?

while read -r node reason; do
    [ -n "$node" ] || continue
    echo "Draining $node: $reason"
    scontrol update NodeName="$node" State=DRAIN Reason="bisched: $reason" || status=1
done <<<"$convicted"
exit $status
