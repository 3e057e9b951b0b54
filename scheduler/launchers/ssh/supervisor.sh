# Runs a program on an SSH host and sees to it that its whole tree ends. The launcher sends this text to `sh -s`,
# followed by one call of `supervise` or `clear_up`, so nothing is installed and no login shell reads an argument.
#
# Notices go up on standard error as <RUN WORD>. Down standard input come lines, each the number of seconds that the
# program may go on without another, and perhaps an order: "suspend N [SPARED]", "resume N" or "count". End of input
# means stop, and comes by itself when the connection drops.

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

# Makes this shell the one that searches.
stand_apart() {
    export LC_ALL=C
    asker=$(exec sh -c 'echo $PPID')
}

# Ends the tree with the label $1: TERM, then KILL from round $2 on. Most trees are gone in the first
# few rounds, which are short; a later one takes a tenth of a second.
sweep() {
    found= round=0
    while found=$(members "$1" "$asker" "$found") && [ $round -lt 120 ]; do
        if [ -z "$found" ]; then
            say gone
            return
        elif [ $round -ge "$2" ]; then
            kill -s STOP $found # Lest one see another die, and take that for a reason to exit with 0.
            kill -s KILL $found
        elif [ $round -eq 0 ]; then
            kill -s STOP $found
            kill -s TERM $found
            kill -s CONT $found
        fi
        case $round in
            0) ;;
            [1-3]) sleep 0.01 ;;
            *) sleep 0.1 ;;
        esac
        round=$((round + 1))
    done
    say stuck
}

# Succeeds if a thread of one of the processes is yet to stop. One that waits in the kernel stops as it comes back.
moving() {
    if [ -r /proc/self/stat ]; then
        for pid; do
            set -- "$@" /proc/"$pid"/task/*/stat
            shift
        done
        grep -s '' "$@" /dev/null | sed -n 's,^/proc/[0-9]*/task/[0-9]*/stat:.*) ,,p'
    else
        ps -o stat= -p "$*"
    fi | grep -qv '^ *[TtDUZX]'
}

# Prints the processes of the list $2 that are not named $1.
unspared() {
    for pid in $2; do
        [ -n "$1" ] && read -r name <"/proc/$pid/comm" && [ "$name" = "$1" ] || printf '%s ' "$pid"
    done
}

# Says how many bytes the busiest process of the tree has written. See written.py.
count() {
    set -- /dev/null
    for pid in $(members "$bisched_run" "$asker"); do
        set -- "$@" /proc/"$pid"/task/*/io
    done
    say "wrote$(grep -s ^wchar "$@" | awk -F '[/ ]' '(sum[$3] += $NF) > most { most = sum[$3] } END { printf "%.0f", most }')"
}

# Stops the tree, but for those named $2, and says so with the number $1. Only a search that began while all stood
# still has missed no fork.
halt() {
    round=0 still=none
    while halted=$(members "$bisched_run" "$asker" "$halted") && [ $round -lt 40 ]; do
        if [ "$halted" = "$still" ]; then
            say "still$1"
            return
        fi
        # All of `halted` is continued later: a process may be stopped just as it takes on the spared name.
        stopped=$(unspared "$2" "$halted")
        kill -s STOP $stopped
        still=$halted round=$((round + 1))
        if [ -n "$stopped" ] && moving $stopped; then
            still=none
            sleep 0.02
        fi
    done
    kill -s CONT $halted
    say "restless$1"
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
    stand_apart
    halted=
    while line=$(hear "$1"); do
        set -- $line
        case $line in
            '') break ;;
            *late*) say late; sweep "$bisched_run" "${bisched_late_rounds:-0}"; return ;;
            *suspend*) halt "$3" "$4" ;;
            *count*) count ;;
            *resume*) kill -s CONT $halted ;;
        esac
    done
    sweep "$bisched_run" 23
}

# Notes that the program has passed by itself, for a dispatcher that does not hear of it now. See receipts.py.
note() {
    [ -d "${bisched_receipts%/*}" ] || mkdir -p "${bisched_receipts%/*}"
    umask 077
    printf '%s\n' "$BISCHED_MARK" >>"$bisched_receipts"
    say passed
    if [ $(($$ % 61)) -eq 0 ] && [ "$(wc -c <"$bisched_receipts")" -gt 1000000 ]; then
        mv -f "$bisched_receipts" "$bisched_receipts.old"
    fi
}

launch() {
    trap 'bisched_receipt=no' HUP INT PIPE TERM
    watch "$bisched_seconds" 5>&- &
    # A program may itself exit with 127, so a failed exec is told by the trap, which a good one discards.
    # In the background the program would start with INT and QUIT ignored.
    (exec sh -c '
        trap "printf \"<$1 unstarted>\" >&2" EXIT
        shift
        [ -z "${BASH_VERSION-}" ] || shopt -s execfail
        case $1 in -*) exit 127 ;; esac
        exec "$@"' sh "$bisched_run" "$@" <&6 >&5 2>&4 3<&- 4>&- 5>&- 6<&-)
    set -- $?
    [ "$1 $bisched_receipt" != '0 yes' ] || note
    say "$1"
}

begin() {
    bisched_run=$1 bisched_receipts=${XDG_STATE_HOME:-$HOME/.local/state}/bisched/passed
    exec 3<&0 4>&2 5>&1 </dev/null 2>/dev/null 6</dev/null
    trap : HUP INT PIPE TERM
}

# Keeps the next $1 bytes of input for the program, in a file with no name.
store() {
    bisched_file=$(mktemp) || return
    exec 6<"$bisched_file" 7>"$bisched_file"
    rm -f "$bisched_file"
    head -c "$1" <&3 >&7 || return
    exec 7>&-
}

# supervise RUN BYTES_OF_INPUT RECEIPT PROGRAM ARGUMENT...
supervise() {
    begin "$1"
    for bisched_tool in awk grep sed; do
        command -v $bisched_tool >/dev/null || return
    done
    sleep 0.001 || return
    say fit
    [ "$2" -eq 0 ] || store "$2" || return
    bisched_receipt=$3
    shift 3
    say begun 4>&5
    say begun
    say ready
    read -r bisched_seconds <&3 || { say gone; return; }
    # The subshell is of the tree, so a sweep cannot slip in before the program starts.
    # The substitution lasts until the watch has ended too.
    : "$(launch "$@")"
}

# clear_up RUN LABEL
clear_up() {
    begin "$1"
    stand_apart
    sweep "$2" 23
    ! grep -qsF ":$2:" "$bisched_receipts" "$bisched_receipts.old" || say passed
}
