"""Runs each slice on the Dask worker that has its processor's name.

Dask supplies the workers, their names and the encrypted connections. Its tasks are not used: it runs a task again when
the worker dies, cannot stop a running one, and waits for ever for an absent worker. The dispatcher talks to an agent in
each worker instead.
"""
