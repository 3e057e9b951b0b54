"""Plans what is left of the stored jobs, while the dispatcher works on them."""
