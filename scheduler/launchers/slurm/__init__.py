"""Programs as steps of the current Slurm allocation."""
