# shellcheck shell=bash
# Timing, reporting, and the filesystems that are compared. The end-to-end library cleans up.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../e2e/lib.sh"
# shellcheck source=tests/e2e/sshd.bash
. "$REPO/tests/e2e/sshd.bash"

REPEATS=${REPEATS:-3}
read -ra SYSTEMS <<<"mpirfs ${PEERS-gocryptfs securefs cryfs}"
export CRYFS_FRONTEND=noninteractive CRYFS_NO_UPDATE_CHECK=true

# Reporting goes to descriptor 9. Samples are files, one number a line.

io() {
    "$TOOLS/bench-io" "$@"
}

# sample NAME COMMAND...: adds the seconds that it takes.
sample() {
    local start=$EPOCHREALTIME
    "${@:2}"
    calculate "$EPOCHREALTIME - $start" >>"samples/$1"
}

# A virtual machine may give free memory back to its host, and then pays dearly to touch it again.
# That would fall on whoever happens to go first.
wake_memory() {
    io touch 4096 >/dev/null
}

# need_space GIB
need_space() {
    local free
    free=$(df --output=avail -BG . | tr -dc 0-9)
    ((free >= $1)) || fail "this needs $1 GiB free in $PWD, which has $free; set TMPDIR, or choose parts with ONLY"
}

calculate() {
    awk "BEGIN { printf \"%.6g\\n\", $1 }"
}

median() {
    sort -g "samples/$1" | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'
}

ratio() {
    calculate "$(median "$1") / $(median "$2")"
}

heading() {
    printf '\n%s\n' "$1" >&9
}

# figure LABEL NUMBER UNIT
figure() {
    printf '  %-58s %9.6g %s\n' "$@" >&9
}

# show LABEL NAME: its median, in milliseconds.
show() {
    figure "$1" "$(calculate "int($(median "$2") * 10000) / 10")" ms
}

# target LABEL NUMBER '<= 1.5'
target() {
    local verdict=MISSED
    if [[ $(calculate "($2 $3)") == 1 ]]; then verdict=met; fi
    printf '  %-58s %9.3g    target %s: %s\n' "$1" "$2" "$3" "$verdict" >&9
}

# compare LABEL NAME [TARGET]: samples NAME-SYSTEM, and ours against gocryptfs.
compare() {
    local system
    for system in "${SYSTEMS[@]}"; do show "$1: $system" "$2-$system"; done
    if [[ ${3:-} && -e samples/$2-gocryptfs ]]; then
        target "$1: mpirfs / gocryptfs" "$(ratio "$2-mpirfs" "$2-gocryptfs")" "$3"
    fi
}

# Filesystems. SYSTEM keeps its data in SYSTEM.store and is mounted on SYSTEM.

create_system() {
    mkdir "$1" "$1.store"
    case $1 in
    mpirfs) new_volume mpirfs.store ;;
    gocryptfs) gocryptfs -q -init -scryptn 10 gocryptfs.store <<<"$MPIRFS_PASSPHRASE" ;;
    securefs) securefs create --pass "$MPIRFS_PASSPHRASE" securefs.store ;;
    esac >/dev/null
}

# mount_system SYSTEM [ARGUMENT...]
mount_system() {
    case $1 in
    mpirfs) mount_volume mpirfs.store mpirfs "${@:2}" ;;
    gocryptfs) gocryptfs -q -fg gocryptfs.store gocryptfs <<<"$MPIRFS_PASSPHRASE" & ;;
    securefs) securefs mount --pass "$MPIRFS_PASSPHRASE" securefs.store securefs & ;;
    cryfs) CRYFS_LOCAL_STATE_DIR=$PWD/cryfs.state cryfs -f cryfs.store cryfs <<<"$MPIRFS_PASSPHRASE" & ;;
    esac >/dev/null
    PEER_PID=${!:-}
    eventually is_mounted "$1"
}

unmount_system() {
    if [[ $1 == mpirfs ]]; then
        unmount_volume mpirfs
    else
        fusermount3 -u "$1"
        wait "$PEER_PID"
    fi
}

# chill SYSTEM [ARGUMENT...]: mounts it afresh, with its store in the page cache.
chill() {
    sync
    find "$1.store" -type f -exec "$TOOLS/bench-io" serial {} + >/dev/null
    wake_memory
    mount_system "$@"
}

# Data

# The same bytes go to every filesystem: a large file, a tree, and small files far apart.
make_data() {
    local i
    mkdir -p data/scattered
    random_file data/large 512M
    cp -a /usr/include data/tree
    tar -C data -cf tree.tar tree
    for i in {100..355}; do
        random_file "data/scattered/$i" 16K
        random_file "data/scattered/$i.filler" 1500K
    done
}

# populate DIRECTORY
populate() {
    wake_memory
    cp data/large "$1"/
    tar -C "$1" -xf tree.tar
    mkdir "$1/scattered"
    cp data/scattered/* "$1/scattered/"
}

# small_reads NAME MOUNTPOINT [COUNT]: samples NAME-first, and then NAME, from files far apart.
small_reads() {
    local i name
    for ((i = 0; i <= ${3:-9}; i++)); do
        name=$1
        ((i)) || name=$1-first
        io serial "$2/scattered/$((100 + 5 * i))" >>"samples/$name"
        cmp "$2/scattered/$((100 + 5 * i))" "data/scattered/$((100 + 5 * i))"
    done
    same "$(counter rounds "$2")" $((${3:-9} + 1))
}

# peak_memory COMMAND... with PIDS set: the most anonymous MiB that any of them has meanwhile.
peak_memory() {
    local job pid
    "$@" &
    job=$!
    while kill -0 "$job" 2>/dev/null; do
        for pid in $PIDS; do grep RssAnon "/proc/$pid/status"; done
        sleep 0.02
    done | awk '$2 > most { most = $2 } END { print most / 1024 }'
    wait "$job"
}
