"""Copies from one source to many hosts, which pass the data on; see docs/reference/broadcasts.md.

`destinations` makes an ordinary copy for each host, and the dispatcher picks the sender of each slice. `member` is such
a slice. It has `relay` bring the files in `packs`, each over one `hop`, and check them against the `originals`.
"""
