"""Plan and run jobs that occupy two machines at once."""
