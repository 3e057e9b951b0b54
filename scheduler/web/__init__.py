"""The HTTP API and the live page. Only `tokens` may be imported without the `web` extra."""
