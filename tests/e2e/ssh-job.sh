#!/bin/bash
# The main job over ssh, sshfs and rclone, and what it downloads.
# long builds: tsan
# limit: 900
# shellcheck disable=SC2046 # lists of locations
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"
source "$(dirname "$0")/nodes.bash"

make_files() {
    mkdir files
    cp -R "$REPO"/{backend,man} files
    random_file files/large 6M
}

fill_and_read_back() {
    mount_volume
    cp -R files/. mnt
    remount_volume
    diff -r files mnt
}

# mend DIRECTORY: empties a backend, and has repair bring its shares back byte for byte.
mend() {
    local before
    before=$(fingerprint "$1"/segment-*)
    rm "$1"/*
    expect 0 '' mpirfs repair --json vol
    same "$(fingerprint "$1"/segment-*)" "$before"
}

# near ACTUAL EXPRESSION: within 3% of it, and no less.
near() {
    [[ $(jq -n "($1 / ($2)) as \$ratio | \$ratio >= 1 and \$ratio < 1.03") == true ]] ||
        fail "$1 is not within 3% of $2"
    echo "$1 is near $2"
}

# read_without DIRECTORY...
read_without() {
    mkdir away
    mv "$@" away
    mount_volume
    diff -r files mnt
    unmount_volume
    mv away/* .
    rmdir away
}

test_ten_nodes() {
    start_sshd
    make_files
    expect 0 '10 nodes are on the host node0' mpirfs init --kdf-cost 4 vol $(nodes 0 9)
    same "$(wc -l <"$ERR")" 1
    fill_and_read_back
    unmount_volume
    are_unlocked b?
    mend b7
    read_without b{0,2,4,6,8}     # the fewest nodes that can answer queries
    read_without b{0,1,2,4,6,7,9} # the fewest that can stream
}

test_nodes_mixed_with_directories() {
    start_sshd
    make_files
    new_volume vol $(nodes 0 2) b{3..8} $(nodes 9 9)
    fill_and_read_back
    unmount_volume
    read_without b{0,3,4,9}
    mend b1
    mend b5
    expect 0 '' mpirfs repair vol --replace 2=b10 --replace "6=$(nodes 11 11)"
    rm -r b2 b6
    read_without b{0,1,3,4,5,7,8}
    expect 0 healthy mpirfs check --full vol
}

test_downloads_are_the_papers() {
    start_tapped_sshd
    mkdir files
    random_file files/large 24M
    stocked_volume

    record down
    mount_volume
    cmp files/large mnt/large
    local records
    records=$(counter record_bytes)
    unmount_volume
    near "$(downloaded)" "$records * 5 / 3"

    record down
    mend b3
    near "$(downloaded)" "$(cat b3/segment-* | wc -c) * 2"

    record down
    expect 0 healthy mpirfs check vol
    (($(downloaded) < $(stat -c %s files/large) / 100)) || fail "check downloaded $(downloaded)"
}

test_a_node_that_returns_catches_up() {
    start_sshd
    make_files
    new_volume vol $(nodes 0 0) b{1..9}
    mount_logged
    : >"$SSHD/authorized_keys"
    kill -KILL "$(server_of b0)"
    cp -R files/. mnt
    sync mnt/large
    same "$(counter 'backends[0].state')" missing

    cp "$SSHD/key.pub" "$SSHD/authorized_keys"
    eventually grep -q 'backend 0 has caught up' log
    has_state healthy
    unmount_volume
    read_without b{1..7}
}

test_a_killed_client_leaves_no_lock() {
    start_sshd
    new_volume vol $(nodes 0 2)
    cp -R vol second
    mount_volume
    expect 11 'in use' mount_volume second other
    crash_volume
    eventually are_unlocked b{0..2}
    mount_volume second other
}

# The job on backends inside the mount ./remote, whose files really lie in ./store.
job_on_remote() {
    eventually is_mounted remote
    make_files
    new_volume vol remote/b{0..5}
    fill_and_read_back
    unmount_volume
    mend remote/b2
    expect 0 healthy mpirfs check --full vol

    # A query would bring six shares through the mount, where k are enough.
    mount_volume vol mnt -o ro
    cat "$(find mnt -type f -size +0 -size -100k -print -quit)" >/dev/null
    expect 0 '' mpirfs status --json mnt
    holds '.rounds == 1 and .query_bytes == 0 and .scanned_bytes <= 1.1 * .live_bytes'
    unmount_volume

    # Nothing may be left in the mount's cache alone.
    mpirfs attach direct store/b{0..5} >/dev/null
    expect 0 healthy mpirfs check --full direct
    mount_volume direct
    diff -r files mnt
}

test_backends_on_sshfs() {
    start_sshd
    mkdir store remote
    sshfs -f -F "$SSHD/ssh_config" "node0:$PWD/store" remote &
    job_on_remote
}

test_backends_on_rclone() {
    mkdir store remote
    rclone --config /dev/null --cache-dir "$PWD/cache" mount "$PWD/store" remote &
    job_on_remote
}

run_tests "$@"
