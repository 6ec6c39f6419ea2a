# shellcheck shell=bash
# What the ssh tests share, on top of lib.sh and sshd.bash. Their volume is vol, on ./b0 to ./b9.

# start_tapped_sshd: every connection passes through tests/tools/tap, whose folder is ./tap.
start_tapped_sshd() {
    start_sshd "$@"
    mkdir tap
    export MPIRFS_RSH="$TOOLS/tap $PWD/tap $SSH"
}

# record up|down|log...: starts those records afresh, for every node.
record() {
    local kind
    for kind; do truncate -s 0 tap/node{0..9}."$kind"; done
}

downloaded() {
    stat -c %s tap/*.down | jq -s add
}

# stocked_volume [INIT_FLAG...]: a volume on ten nodes, with a copy of ./files. It is filled as ten
# directories, which saves forty logins.
stocked_volume() {
    new_volume vol b{0..9} "$@"
    mount_volume
    cp files/* mnt
    unmount_volume
    sed -Ei 's|^backend ([0-9]) = .*|backend \1 = ssh://node\1'"$PWD"'/b\1|' vol/config
}

# keep_nodes FIRST LAST: the other backends are used as directories, where logins would only add time.
keep_nodes() {
    sed -Ei "s|^(backend [^$1-$2] = )ssh://node.|\\1|" vol/config
}

# mount_logged [ARGUMENT...]: the daemon is a background job, whose log goes to ./log.
mount_logged() {
    mkdir -p mnt
    : >log
    "$MPIRFS" mount -f vol mnt "$@" 2>log &
    eventually grep -q ': mounted$' log
}

# logged PATTERN
logged() {
    grep -Eq -- "$1" log || fail "no /$1/ in the log: $(<log)"
}

# has_state STATE [VOLUME]
has_state() {
    [[ $(counter state "${2:-mnt}") == "$1" ]]
}

# server_of DIRECTORY: the id of the node that holds its lock.
server_of() {
    local pid
    for pid in $(daemons); do
        if [[ $(find "/proc/$pid/fd" -lname "$PWD/$1") ]]; then
            echo "$pid"
            return
        fi
    done
    fail "no node holds $1"
}

# are_unlocked DIRECTORY...
are_unlocked() {
    local directory
    for directory; do flock -n "$directory" true || return; done
}
