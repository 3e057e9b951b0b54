"""How right the diagnostics are, and what they cost."""
