"""Constructions: ways to a colouring that take one pass each, or a few."""
