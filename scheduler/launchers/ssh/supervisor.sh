# Runs a program on an SSH host and sees to it that its whole tree ends. The launcher sends this text to `sh -s`,
# followed by one call of `supervise` or `clear_up`, so nothing is installed and no login shell reads an argument.
#
# Notices go up on standard error as <RUN WORD>. Down standard input come lines, each the number of seconds that the
# program may go on without another. End of input means stop, and comes by itself when the connection drops.

say() {
    printf '<%s %s>' "$bisched_run" "$1" >&4
}

# Prints "pid state parent group ..." for every process, and "marked pid" for those whose mark has the label $1.
survey() {
    if [ -r /proc/self/stat ]; then
        grep -ls "BISCHED_MARK=.*:$1:" /proc/[0-9]*/environ | sed 's,/proc/\([0-9]*\).*,marked \1,'
        # A process may give itself any name, with line breaks too, so its id is taken from the path.
        grep -s '' /proc/[0-9]*/stat | sed -n 's,^/proc/\([0-9]*\)/stat:.*) ,\1 ,p'
    else
        ps -A -o pid= -o stat= -o ppid= -o pgid= -o args=
    fi
}

# Prints the tree: what is marked or in the list $3, its children, and the groups that it leads. A group led by a
# stranger is left alone. So are this shell, and the process $2 that asks, with its children.
members() {
    survey "$1" | awk -v label=":$1:" -v asker="$2" -v known="$3" -v shell=$$ '
        $1 == "marked" { tree[$2] = 1; next }
        $5 == "sh" && $6 == "-s" && index($7, label) { tree[$1] = 1 }
        $2 !~ /^Z/ { parent[$1] = $3; group[$1] = $4 }
        END {
            if (!(asker in parent)) exit 1
            for (n = split(known, list, " "); n; n--) tree[list[n]] = 1
            tree[shell] = spared[asker] = 1
            do {
                grown = 0
                for (p in parent) {
                    if (!(p in tree) && (parent[p] in tree || group[p] in tree)) tree[p] = grown = 1
                    if (!(p in spared) && parent[p] in spared) spared[p] = grown = 1
                }
            } while (grown)
            for (p in parent) if (p in tree && !(p in spared) && p != shell) printf "%s ", p
        }'
}

# Ends the tree with the label $1: TERM, then KILL after $2 tenths of a second.
sweep() {
    export LC_ALL=C
    asker=$(exec sh -c 'echo $PPID') found= round=0
    while found=$(members "$1" "$asker" "$found") && [ $round -lt 120 ]; do
        if [ -z "$found" ]; then
            say gone
            return
        elif [ $round -ge "$2" ]; then
            kill -s KILL $found
        elif [ $round -eq 0 ]; then
            kill -s TERM $found
        fi
        sleep 0.1
        round=$((round + 1))
    done
    say stuck
}

# Prints the next line of input, nothing at its end, or "late" after $1 seconds. POSIX has no `read -t`.
hear() {
    sleep "$1" >/dev/null &
    timer=$!
    {
        read -r line <&3 && echo "$line"
        kill -s KILL $timer
    } &
    if wait $timer; then
        kill -s KILL $!
        echo late
    fi
    wait
}

watch() {
    trap '' HUP INT PIPE TERM
    seconds=$1
    while seconds=$(hear "$seconds"); do
        case $seconds in
            '') break ;;
            *late*) say late; sweep "$bisched_run" 0; return ;;
        esac
    done
    sweep "$bisched_run" 20
}

launch() {
    trap : HUP INT PIPE TERM
    watch "$bisched_seconds" 5>&- &
    # A program may itself exit with 127, so a failed exec is told by the trap, which a good one discards.
    # In the background the program would start with INT and QUIT ignored.
    (exec sh -c '
        trap "printf \"<$1 unstarted>\" >&2" EXIT
        shift
        [ -z "${BASH_VERSION-}" ] || shopt -s execfail
        case $1 in -*) exit 127 ;; esac
        exec "$@"' sh "$bisched_run" "$@" >&5 2>&4 3<&- 4>&- 5>&-)
    say $?
}

begin() {
    bisched_run=$1
    exec 3<&0 4>&2 5>&1 </dev/null 2>/dev/null
    trap : HUP INT PIPE TERM
}

# supervise RUN PROGRAM ARGUMENT...
supervise() {
    begin "$1"
    shift
    for bisched_tool in awk grep sed; do
        command -v $bisched_tool >/dev/null || return
    done
    sleep 0.001 || return
    say ready
    read -r bisched_seconds <&3 || { say gone; return; }
    # The subshell is of the tree, so a sweep cannot slip in before the program starts.
    # The substitution lasts until the watch has ended too.
    : "$(launch "$@")"
}

# clear_up RUN LABEL
clear_up() {
    begin "$1"
    sweep "$2" 20
}
