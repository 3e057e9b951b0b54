"""The figures of docs/internals/benchmarks.md."""
