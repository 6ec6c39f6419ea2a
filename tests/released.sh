#!/bin/bash
# This build beside a released one, each as the other's client and node: released.sh PROGRAM [TEST...]
# shellcheck disable=SC2119 # start_sshd needs no arguments
# shellcheck source=tests/e2e/backends.bash
source "$(dirname "$0")/e2e/backends.bash"
# shellcheck source=tests/e2e/sshd.bash
source "$(dirname "$0")/e2e/sshd.bash"

if [[ ${1:-} == */* ]]; then
    RELEASED=$(realpath "$1")
    shift
fi
export RELEASED
NEW=$MPIRFS
((EUID == 0)) || exec sudo env MPIRFS="$MPIRFS" bash "$0" "$RELEASED" "$@"

# work_with PROGRAM NAME: writes, deletes and compacts, and leaves the volume unmounted.
work_with() {
    local MPIRFS=$1
    mount_volume
    diff -r ref mnt
    add_file "$2" 300000
    random_file mnt/junk 200000
    sync mnt/junk
    rm mnt/junk
    mpirfs compact mnt
    add_file "$2.later"
    unmount_volume
    passes_check
}

# mend_with PROGRAM DIRECTORY
mend_with() {
    local MPIRFS=$1
    find "$2" -mindepth 1 -delete
    repairs
    reads_back
}

take_turns() {
    MPIRFS=$RELEASED filled_volume
    work_with "$NEW" new
    work_with "$RELEASED" old
    status_is healthy '. . . . . . . . . .'
    work_with "$NEW" newer
    mend_with "$RELEASED" b/2
    mend_with "$NEW" b/7
    "$RELEASED" attach again b/{2,5,7} >/dev/null
    MPIRFS=$RELEASED mount_volume again mnt -o ro
    diff -r ref mnt
}

# A released node takes no slices, so the rounds stay small. A fetch still fits, by the spill.
test_large_reads_from_released_nodes() {
    MPIRFS=$RELEASED start_sshd
    new_volume vol "ssh://node0$PWD/b0" "ssh://node1$PWD/b1" "ssh://node2$PWD/b2" 2>/dev/null
    mount_volume
    random_file large 24M
    cp large mnt
    remount_volume vol mnt -o cache=6M
    cmp large mnt/large
    remount_volume vol mnt -o cache=6M
    mpirfs fetch mnt/large
    local rounds
    rounds=$(counter rounds)
    cmp large mnt/large
    expect 0 '' mpirfs status --json mnt
    holds ".rounds == $rounds and .rounds > 4 and .streamed_bytes == 0 and .state == \"healthy\""
}

# Hints use the other backends if there are k of those, and otherwise reads take rounds.
test_hints_beside_released_nodes() {
    MPIRFS=$RELEASED start_sshd
    random_file small 1000
    new_volume vol --code rs -k 2 "ssh://node0$PWD/b0" "ssh://node1$PWD/b1" b2 b3 2>/dev/null
    mount_volume
    cp small mnt
    random_file mnt/other 3M
    remount_volume vol mnt -o hints=4M
    # shellcheck disable=SC2317 # eventually calls it
    is_ready() { [[ $(counter hints) == ready ]]; }
    eventually is_ready
    cmp small mnt/small
    same "$(counter rounds) $(counter hinted_reads)" '0 2'
    unmount_volume
    mv b3 away
    mount_volume vol mnt -o hints=4M
    cmp small mnt/small
    same "$(counter rounds) $(counter hinted_reads)" '1 0'
    expect 0 'nodes of this release' mpirfs status mnt
}

test_the_two_take_turns_on_one_volume() {
    each_code take_turns
}

# The released snapshots have no lineage, so this is all that ballots and parents can show.
test_a_fork_that_the_release_made_is_kept_apart() {
    local i
    use_code msr
    MPIRFS=$RELEASED filled_volume
    cp -a b backup
    "$RELEASED" attach try backup/* >/dev/null
    for i in 1 2; do
        MPIRFS=$RELEASED mount_volume try
        echo "$i" >mnt/probe
        "$RELEASED" umount mnt
    done
    work_with "$RELEASED" thesis
    rm -r b/3
    cp -a backup/3 b/3

    expect 3 '' mpirfs repair --json vol
    conditions_are '. . . forked . . . . . .'
    reads_back
    repairs --discard-fork
    MPIRFS=$RELEASED reads_back
}

test_a_fork_with_no_lineage_does_not_win_by_its_number() {
    local i
    use_code msr
    MPIRFS=$RELEASED filled_volume
    cp -a b backup
    "$RELEASED" attach try backup/* >/dev/null
    for i in 1 2 3; do "$RELEASED" compact try; done
    work_with "$RELEASED" thesis
    rm -r b/{0..5}
    cp -a backup/{0..5} b
    expect 1 'different histories' mpirfs repair vol
}

test_a_backend_that_the_release_left_behind_catches_up() {
    use_code msr
    MPIRFS=$RELEASED filled_volume
    take_away 4
    for name in one two three; do
        MPIRFS=$RELEASED mount_volume
        add_file "$name"
        "$RELEASED" compact mnt
        "$RELEASED" umount mnt
    done
    bring_back 4
    repairs
    reads_back
}

# across CLIENT NODE
across() {
    local MPIRFS=$2 locations
    start_sshd
    MPIRFS=$1
    mkdir ref
    mapfile -t locations < <(nodes 0 3)
    new_volume vol -k 2 "${locations[@]}"
    work_with "$1" file
    mend_with "$1" b1
}

test_a_new_client_uses_released_nodes() {
    across "$NEW" "$RELEASED"
}

test_a_released_client_uses_new_nodes() {
    across "$RELEASED" "$NEW"
}

keys_of() {
    jq -r '[paths | map(strings) | join(".")] | unique[]' | sort
}

test_the_reports_keep_their_keys() {
    local command
    use_code msr
    filled_volume
    take_away 1
    for command in status check repair compact; do
        { "$RELEASED" "$command" --json vol || :; } | keys_of >old.keys
        { mpirfs "$command" --json vol || :; } | keys_of >new.keys
        [[ -s old.keys ]] || fail "$command printed nothing"
        same "$(comm -23 old.keys new.keys)" ''
    done
}

test_each_command_talks_to_the_other_daemon() {
    use_code msr
    filled_volume
    for MPIRFS in "$NEW" "$RELEASED"; do
        mount_volume
        [[ $MPIRFS == "$NEW" ]] && MPIRFS=$RELEASED || MPIRFS=$NEW
        empty_out 6
        expect 0 'rebuild backend 6' mpirfs status mnt
        repairs
        unmount_volume
    done
}

run_tests "$@"
