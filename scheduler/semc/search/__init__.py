"""Local search over first-fit orders."""
