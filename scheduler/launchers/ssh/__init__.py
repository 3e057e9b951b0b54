"""Runs programs on other hosts, through the system's OpenSSH client."""
