"""Minimum sum edge multicolouring: integers and graphs, and nothing of the layers above."""
