# Sent to each shell first. $engine names the process that sent it.

# Holds the sockets of this host's connections to its peers.
sockets=/tmp/bisched-$(id -u)

# Prints what tells this machine and account from others.
identity='cat /proc/sys/kernel/random/boot_id && id -u && stat -c %d:%i /'

# Prints the first thing that the engine needs and this machine lacks.
lacking() {
    if ! command -v rsync >/dev/null; then
        echo rsync
    elif ! rsync --version | grep -q xxh128; then
        set -- $(rsync --version)
        echo "an rsync with XXH128: its $3 was built without that checksum, as all before 3.2 and those of RHEL were" \
            '(`bisched exec rsync` goes direct with any)'
    elif ! [ -r /proc/self/mountinfo ]; then
        echo "Linux's /proc"
    elif ! { stat --printf '' / && realpath -mz / && sync --data --version && find / -maxdepth 0 -empty; } >/dev/null; then
        echo "GNU coreutils and findutils"
    fi
}

# Compresses a listing, where that can be done.
pack() {
    if command -v gzip >/dev/null; then gzip -1; else cat; fi
}

# Fails unless the folder for sockets is ours alone.
make_sockets() {
    mkdir -m 700 "$sockets" 2>/dev/null
    [ -O "$sockets" ] && ! [ -L "$sockets" ] && chmod 700 "$sockets" && return
    echo "$sockets is not this account's own" >&2
    return 1
}

# Closes the connections to peers, each when it falls idle.
hang_up() {
    for socket in "$sockets/$engine".*; do
        ! [ -S "$socket" ] || ssh -F /dev/null -O stop -S "$socket" peer
    done >/dev/null 2>&1
}

# Ends every rsync that writes in one of these folders. On USR1 it first writes out what it has received.
halt() {
    writers=
    for process in /proc/[0-9]*; do
        for folder; do
            [ "$process/cwd" -ef "$folder" ] && read -r name <"$process/comm" && [ "$name" = rsync ] &&
                writers="$writers ${process#/proc/}"
        done
    done 2>/dev/null
    [ -z "$writers" ] || { kill -s USR1 $writers; sleep 0.02; kill -s KILL $writers; } 2>/dev/null
}

trap hang_up EXIT
trap exit HUP PIPE TERM
