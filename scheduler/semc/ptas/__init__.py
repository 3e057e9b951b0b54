"""The approximation scheme of Marx's paper, one module for each idea. docs/internals/algorithm.md is the map."""
