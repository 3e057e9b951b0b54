"""The dispatcher: a state machine that decides when each slice starts. It has no clock, thread or database."""
