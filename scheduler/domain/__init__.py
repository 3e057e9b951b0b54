"""Processors, jobs, plans and errors: frozen models, and no I/O."""
