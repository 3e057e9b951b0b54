"""Jobs that are Python callables."""
