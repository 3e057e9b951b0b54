"""Re-planning, its cron trigger and the long-running service."""
