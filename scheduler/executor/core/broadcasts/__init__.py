"""Picks the sender of each slice of a copy to many hosts. docs/internals/broadcasts.md gives the rules and reasons."""
