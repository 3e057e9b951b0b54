"""Colouring when a vertex may have several ports, and an edge may wait for others. docs/planning.md has the proofs."""
