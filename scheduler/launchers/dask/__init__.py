"""Runs each slice on the Dask worker that has its processor's name.

Dask supplies the workers, their names and the encrypted connections. A slice is no Dask task: Dask runs a task again
when its worker dies, cannot stop a running one, and waits for ever for an absent worker. The dispatcher talks to an
actor in each worker instead.
"""
