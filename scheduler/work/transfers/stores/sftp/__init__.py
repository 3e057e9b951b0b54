"""SFTP, spoken over the system's `ssh`."""
