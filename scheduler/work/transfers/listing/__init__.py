"""Lists the two ends of a copy side by side, and finds what differs. Nothing here writes."""
