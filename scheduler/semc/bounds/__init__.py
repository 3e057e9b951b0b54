"""Lower bounds on the cost of every colouring. docs/internals/solver.md says why each is a proof."""
