"""Jobs that are commands."""
