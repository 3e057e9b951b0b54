"""Files in and out: job files, host lists, the configuration, plans and report pages."""
