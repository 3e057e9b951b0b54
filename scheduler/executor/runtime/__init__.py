"""What surrounds the dispatcher: the loop that feeds it, the runner that obeys it, and the lease."""
