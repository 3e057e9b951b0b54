"""Dispatch: runs the slices of a plan on their processor pairs."""
