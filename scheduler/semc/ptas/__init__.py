"""The approximation scheme of Marx's paper, one module for each idea. docs/algorithm.md is the map."""
