"""Colouring when a vertex may have several ports, and an edge may wait for others. See docs/internals/solver.md."""
