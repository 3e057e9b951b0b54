"""Choosing pair tests, running them as stored jobs, and reading their outcomes: see docs/reference/diagnostics.md."""
