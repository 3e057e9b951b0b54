"""Jobs to a SEMC instance, and a colouring back to slices."""
