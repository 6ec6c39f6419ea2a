# shellcheck shell=bash
# What the end-to-end tests share. A script sources this file, defines functions named test_*, and
# ends with `run_tests "$@"`. To run some by hand:
#
#     MPIRFS=build/asan/mpirfs tests/e2e/cli.sh test_help test_version
#
# Each test runs as root, in an empty directory ($SCRATCH) and a process group of its own, and fails
# at the first command that fails. Afterwards its daemons, background jobs and mounts are ended, and
# any sanitizer report fails it too. KEEP=1 keeps the directory of a failed test, and VERBOSE=1
# shows the output of all. Note that `! command` never stops a script: use `refute`.
#
# A test that fails prints its seed. TEST_SEED=NUMBER gives it the same random data and choices
# again, though not the same keys, masks or timing, which are the program's own.
#
# tests/run.sh reads three optional lines from a script's head:
#
#     # builds: plain asan tsan    which programs to run it against (default: plain asan)
#     # long builds: tsan          which others `make soak` adds (default: none)
#     # limit: 600                 seconds for the whole script (default: 300)

REPO=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
MPIRFS=$(realpath -m "${MPIRFS:-$REPO/build/mpirfs}")
TOOLS=$(realpath -m "${TOOLS:-$(dirname "$MPIRFS")/tests/tools}")
export REPO MPIRFS TOOLS LC_ALL=C MPIRFS_PASSPHRASE='correct horse'
unset MPIRFS_RSH MPIRFS_REMOTE_PATH NO_COLOR

# Assertions

fail() {
    echo "failed: $*" >&2
    exit 1
}

# refute COMMAND...
refute() {
    if "$@"; then fail "this should not have succeeded: $*"; fi
}

# same ACTUAL EXPECTED
same() {
    [[ $1 == "$2" ]] || fail "got '$1', expected '$2'"
}

# expect CODE PATTERN COMMAND...: it exits with CODE, and its output or error matches the extended
# regular expression, unless that is empty. They stay in the files $OUT and $ERR.
expect() {
    local code=$1 pattern=$2 status=0
    shift 2
    "$@" >"$OUT" 2>"$ERR" || status=$?
    if ((status != code)) || { [[ $pattern ]] && ! grep -aEq -- "$pattern" "$OUT" "$ERR"; }; then
        cat "$OUT" "$ERR" >&2
        fail "expected exit code $code and /$pattern/, got $status and the above, from: $*"
    fi
}

# holds FILTER [FILE]: jq finds it true of the JSON in FILE, or in $OUT.
holds() {
    [[ $(jq "$1" "${2:-$OUT}") == true ]] || fail "not true: $1, of: $(cat "${2:-$OUT}")"
}

# eventually COMMAND...: it succeeds within $PATIENCE seconds, or 30.
eventually() {
    local due=$((SECONDS + ${PATIENCE:-30}))
    until "$@"; do
        ((SECONDS < due)) || fail "gave up waiting for: $*"
        sleep 0.02 # a poll interval
    done
}

# Volumes. VOLUME defaults to vol, and MOUNTPOINT to mnt.

mpirfs() {
    "$MPIRFS" "$@"
}

# new_volume [VOLUME [ARGUMENT...]]
new_volume() {
    mpirfs init --kdf-cost 4 "${@:-vol}" >/dev/null
}

# mount_volume [VOLUME [MOUNTPOINT [ARGUMENT...]]]
mount_volume() {
    mkdir -p "${2:-mnt}"
    mpirfs mount "${1:-vol}" "${2:-mnt}" "${@:3}"
}

# unmount_volume [MOUNTPOINT]
unmount_volume() {
    mpirfs umount "${1:-mnt}"
}

# remount_volume [VOLUME [MOUNTPOINT [ARGUMENT...]]]: empties every cache.
remount_volume() {
    unmount_volume "${2:-mnt}"
    mount_volume "$@"
}

# counter KEY [MOUNTPOINT]: a value from `status --json`. KEY may be a path: 'backends[3].state'.
counter() {
    mpirfs status --json "${2:-mnt}" | jq -er ".$1"
}

# is_mounted [MOUNTPOINT]: true of a dead mount too.
is_mounted() {
    findmnt -nM "$(realpath -ms "${1:-mnt}")" >/dev/null
}

# crash_volume [MOUNTPOINT]: kill -9 its daemon, and clear the dead mount.
crash_volume() {
    local pid
    pid=$(counter pid "${1:-mnt}")
    kill -KILL "$pid"
    eventually has_ended "$pid"
    unmount_volume "$@" 2>/dev/null
}

# fingerprint DIRECTORY...: changes if any name or content does.
fingerprint() {
    { find "$@" | sort && find "$@" -type f -exec sha256sum {} + | sort; } | sha256sum
}

# Randomness. Each call gives other data, from a stream that is named by the seed and the chain of
# calling functions. Jobs that run the same functions side by side each set STREAM to a name of their
# own, or what they get would depend on which comes first.

dice() {
    "$TOOLS/dice" "$WORK/dice" "$TEST_SEED ${STREAM:-} ${FUNCNAME[*]}" "$@"
}

# random_bytes SIZE: it may end in K, M or G.
random_bytes() {
    dice bytes "$1"
}

# random_file PATH SIZE
random_file() {
    random_bytes "$2" >"$1"
}

# random_below END [COUNT]: one number from 0 to END - 1, or so many different ones.
random_below() {
    dice numbers "${2:-1}" "$1"
}

# Processes

# as_nobody COMMAND...: that user may be unable to reach $MPIRFS, so give it a copy.
as_nobody() {
    setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
}

# has_ended PID: a zombie has, once its last thread is gone.
has_ended() {
    local status
    status=$(cat "/proc/$1/status" 2>/dev/null) || return 0
    [[ $status == *$'State:\tZ'* && $status == *$'Threads:\t1\n'* ]]
}

# is_waiting PID: for a FUSE daemon.
is_waiting() {
    [[ $(<"/proc/$1/wchan") =~ request_wait|folio_wait|page_bit|fuse ]]
}

# is_stopped PID: all its threads are. That comes some time after the signal.
is_stopped() {
    ! grep -h '^State:' "/proc/$1"/task/*/status | grep -v 'T (stopped)' >/dev/null
}

# track PID...: also end these after the test. Only for those that leave its process group.
track() {
    printf '%s\n' "$@" >>"$WORK/tracked"
}

# The ids of this test's daemons: the mpirfs processes that hold a file in its directory.
daemons() {
    local pid folders=()
    for pid in $(pgrep -x mpirfs); do folders+=("/proc/$pid/fd"); done
    ((${#folders[@]})) || return 0
    { find "${folders[@]}" -lname "$SCRATCH/*" 2>/dev/null || true; } |
        awk -F / '!seen[$3]++ { print $3 }'
}

# The machinery

# stop_processes SECONDS PID...: asks first, so that they can report their leaks.
stop_processes() {
    local due=$((SECONDS + $1)) pid
    shift
    (($#)) || return 0
    kill -TERM "$@"
    kill -CONT "$@"
    for pid; do
        until has_ended "$pid" || ((SECONDS >= due)); do sleep 0.02; done # a poll interval
        has_ended "$pid" || kill -KILL "$pid"
    done
} 2>/dev/null

# shellcheck disable=SC2046 # lists of process ids
clean_up() {
    local point
    stop_processes 10 $(daemons)
    kill -KILL -- "-$TEST_GROUP" 2>/dev/null
    stop_processes 2 $(cat "$WORK/tracked")
    findmnt -rno TARGET | sort -r | while read -r point; do
        if [[ $point == "$WORK"/* ]]; then umount -cl "$(printf %b "$point")"; fi
    done
}

start_test() {
    local reports="log_path=$WORK/reports/report"
    export ASAN_OPTIONS="$reports:handle_abort=1${ASAN_OPTIONS:+:$ASAN_OPTIONS}"
    export UBSAN_OPTIONS="$reports:print_stacktrace=1${UBSAN_OPTIONS:+:$UBSAN_OPTIONS}"
    export TSAN_OPTIONS="$reports${TSAN_OPTIONS:+:$TSAN_OPTIONS}"
    export XDG_CACHE_HOME=$WORK/cache
    set -eEu -o pipefail
    shopt -s inherit_errexit
    trap 'echo "failed at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
    umask 022
    cd "$SCRATCH"
    "$1"
}

run_test() {
    local start=$SECONDS status report
    WORK=$(realpath "$(mktemp -d -t mpirfs-test.XXXXXX)")
    SCRATCH=$WORK/scratch OUT=$WORK/out ERR=$WORK/err
    chmod 755 "$WORK"
    mkdir -m 755 "$SCRATCH" "$WORK/dice"
    mkdir -m 1777 "$WORK/reports" "$WORK/cache"
    : >"$WORK/tracked"

    set -m
    start_test "$1" </dev/null &>"$WORK/log" &
    TEST_GROUP=$!
    set +m
    wait "$TEST_GROUP"
    status=$?
    if [[ $STOPPED ]]; then
        echo "stopped from outside, while running:"
        pgrep -ag "$TEST_GROUP"
    fi >>"$WORK/log"
    clean_up
    for report in "$WORK"/reports/*; do
        [[ -e $report ]] || continue
        cat "$report" >>"$WORK/log"
        status=1
    done

    if ((status == 0)); then
        echo "ok    $1 ($((SECONDS - start)) s)"
    else
        echo "FAIL  $1, with TEST_SEED=$TEST_SEED${KEEP:+ (kept in $WORK)}"
    fi
    if ((status != 0)) || [[ ${VERBOSE:-} ]]; then sed 's/^/      /' "$WORK/log"; fi
    if ((status == 0)) || [[ ! ${KEEP:-} ]]; then rm -rf --one-file-system "$WORK"; fi
    return "$status"
}

# run_tests [NAME...]: those named, or all in the order they are written.
run_tests() {
    local names=("$@") name failures=0
    if ((EUID != 0)); then
        exec sudo env MPIRFS="$MPIRFS" TOOLS="$TOOLS" KEEP="${KEEP:-}" VERBOSE="${VERBOSE:-}" \
            SOAK="${SOAK:-}" TEST_SEED="${TEST_SEED:-}" bash "$0" "$@"
    fi
    [[ -x $MPIRFS ]] || fail "there is no program at $MPIRFS; run make"
    [[ -x $TOOLS/dice ]] || fail "the tests' tools are not in $TOOLS; run make programs"
    if [[ ! -c /dev/fuse ]] || ! (: <>/dev/fuse); then fail "these tests need /dev/fuse"; fi
    (($#)) || mapfile -t names < <(sed -n 's/^\(test_[A-Za-z0-9_]*\)().*/\1/p' "$0")
    ((${#names[@]})) || fail "$0 defines no test"

    TEST_SEED=${TEST_SEED:-$SRANDOM}
    STOPPED=
    trap 'STOPPED=1' INT TERM HUP
    for name in "${names[@]}"; do
        # Not `run_test || ...`, under which bash would ignore every failure inside the test.
        run_test "$name"
        failures=$((failures + ($? != 0)))
        [[ ! $STOPPED ]] || exit 1
    done
    exit $((failures != 0))
}
