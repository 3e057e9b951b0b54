"""What keeps a dispatcher going: the lease, ticks, recurring work and metrics."""
