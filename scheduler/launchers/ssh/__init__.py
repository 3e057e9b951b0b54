"""Runs each command on its processor's host."""
