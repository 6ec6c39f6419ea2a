#!/bin/bash
# This build beside a released one, each as the other's client and node: released.sh PROGRAM [TEST...]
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
