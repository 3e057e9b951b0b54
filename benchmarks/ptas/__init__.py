"""What `--algorithm ptas` achieves, and which of its parts achieve it."""
