"""Copies between real OpenSSH hosts on shaped links, beside rsync."""
