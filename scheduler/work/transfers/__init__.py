"""Copies of files and folders; see docs/reference/transfers.md.

`requests` stores a copy as one job, and `copy` is the outline of its run: `listing` finds what differs, the `manifest`
holds that, and the `engines` carry it out between two `stores`. `records` shows programs each file under its own id.
"""
