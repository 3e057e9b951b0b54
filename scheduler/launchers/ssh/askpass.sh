#!/bin/sh
# Answers ssh's prompt $1. The password may unlock any key, but is sent only to the host that it is for: the ssh that
# logs in to a jump host is another process.
case $1 in
    *'(yes/no'*) echo no ;;
    'Enter passphrase for '*) printf '%s\n' "$BISCHED_SSH_SECRET" ;;
    *) [ "$PPID" = "$BISCHED_SSH_ASKER" ] && printf '%s\n' "$BISCHED_SSH_SECRET" ;;
esac
