#!/bin/bash
# Keys, when backends are away, restored from a backup, or lose the files that hold the keys.
source "$(dirname "$0")/lib.sh"

# Passphrase NAME is in the file NAME. The volume has `first`, on b/0 to b/4. A quorum is 3.
start() {
    local name
    umask 077
    for name in first second third fourth; do echo "the $name passphrase" >"$name"; done
    unset MPIRFS_PASSPHRASE
    new_volume vol b/{0..4} -k 2 --passfile first
    mkdir away
}

# with PASSFILE ARGUMENT...
with() {
    mpirfs "${@:2}" --passfile "$1"
}

add_recovery_key() {
    with first key add vol --recovery >paper
}

# opened_by NAME...: by these, and by no others.
opened_by() {
    local name found=()
    for name in first second third fourth paper; do
        if [[ -e $name ]] && with "$name" key list vol &>/dev/null; then found+=("$name"); fi
    done
    same "${found[*]}" "$*"
}

# tables [ACTION...] and headers [ACTION...], where ACTION is find's.
tables() {
    find b -regex '.*/header-[0-9a-f]*-[0-9a-f]*' "$@"
}

headers() {
    find b -regex '.*/header-[0-9a-f]*-[0-9a-f]*-[0-9a-f]*' "$@"
}

has_tables() {
    [[ $(tables | wc -l) == 5 ]]
}

attach_afresh() {
    rm -r vol
    with first attach vol b/* >/dev/null
}

# twin BACKEND ARGUMENT...: a passwd to `third` reaches only BACKEND, which is away while `first`
# runs ARGUMENT. Quick changes first put the generation ahead of the clock, so both get the same.
twin() {
    rm -rf vol b away old
    start
    with first key add vol --new-passfile second
    for _ in {1..8}; do with first passwd vol --new-passfile first; done
    mkdir old
    cp -a vol b old
    with first passwd vol --new-passfile third
    cp -n "b/$1"/header-* "old/b/$1" || true
    rm -r vol b
    mv old/* .
    mv "b/$1" away
    with first "${@:2}"
    mv "away/$1" b
}

test_an_abandoned_passwd_does_not_come_back() {
    local backend
    for backend in 0 4; do
        twin "$backend" passwd vol --new-passfile fourth
        opened_by second fourth
        with second repair vol
        opened_by second fourth
        twin "$backend" key remove vol 1
        with second repair vol
        opened_by second
    done
}

test_a_generation_is_at_least_the_time() {
    local before=$EPOCHSECONDS names
    start
    with first passwd vol --new-passfile second
    names=(b/0/header-*)
    ((16#${names[0]##*-} >= before - 1))
}

# passwd has the lock, and waits for its new passphrase until `key add` has opened the tables.
test_a_change_that_waited_for_the_lock_keeps_the_one_before() {
    local changing adding
    start
    with first key add vol --new-passfile second
    with first attach other b/*
    mkfifo typing
    with second passwd vol --new-passfile typing &
    changing=$!
    exec 3>typing
    : >calls
    ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 strace -f -qq -e trace=openat -o calls \
        "$MPIRFS" key add other --new-passfile fourth --passfile first 3>&- &
    adding=$!
    was_read() { (($(grep -cE 'header-[0-9a-f]+-[0-9a-f]{16}"' calls) >= 5)); }
    eventually was_read
    cat third >&3
    exec 3>&-
    wait "$changing"
    wait "$adding" || with first key add other --new-passfile fourth
    opened_by first third fourth
}

# Key 2 is removed and a recovery key added on b/0 to b/2, and then b/0 is restored.
restore_one_of_a_quorum() {
    start
    with first key add vol --new-passfile second
    cp -a b/0 backup
    mv b/[34] away
    with first key remove vol 2
    add_recovery_key
    mv away/* b
    rm -r b/0
    mv backup b/0
}

test_a_restored_backend_does_not_undo_a_change() {
    restore_one_of_a_quorum
    opened_by first paper
    expect 0 '' mpirfs status vol --json
    holds '[.backends[].state] == ["stale", "ok", "ok", "stale", "stale"]'
    with first repair vol
    expect 0 'as key 4' with first key add vol --new-passfile third
    opened_by first third paper
}

test_a_restored_backend_does_not_bring_back_key_1() {
    start
    add_recovery_key
    cp -a b/0 backup
    mv b/[34] away
    with first passwd vol --new-passfile second
    mv away/* b
    rm -r b/0
    mv backup b/0
    with paper repair vol
    opened_by second paper
}

test_a_backup_copied_over_the_backends_does_not_undo_a_change() {
    start
    with first key add vol --new-passfile second
    cp -a b backup
    add_recovery_key
    cp -a backup/. b
    with first key add vol --new-passfile third
    opened_by first second third paper
}

test_no_change_is_made_while_the_newest_table_is_away() {
    restore_one_of_a_quorum
    mv b/[12] away
    expect 1 'may be on backends 1' with first key add vol --new-passfile third
    mv away/* b
    opened_by first paper
}

test_a_new_folder_keeps_both_tables_until_one_is_chosen() {
    restore_one_of_a_quorum
    attach_afresh
    expect 3 'older one \(keys: 2\), and a newer one \(keys: 3\)' with first repair vol
    expect 1 'two tables' with first key add vol --new-passfile third
    expect 1 'two tables' with first passwd vol --new-passfile third
    expect 3 'two tables' with first check vol
    opened_by first second paper
    cp -a b undecided

    with paper repair vol
    opened_by first paper

    rm -r b
    mv undecided b
    attach_afresh
    with first repair vol --discard-fork
    expect 0 'as key 4' with first key add vol --new-passfile third
    opened_by first second third
}

test_the_loss_of_every_table_is_not_healthy() {
    start
    add_recovery_key
    tables -delete
    expect 3 'table of added keys is damaged or gone' with first check vol --full
    expect 3 'table of added keys is damaged or gone' with first repair vol
    expect 0 'as key 3' with first key add vol --new-passfile second
    expect 0 healthy with first check vol

    tables -exec truncate -s +1 {} +
    attach_afresh
    expect 3 '' with first check vol --json
    holds 'all(.backends[]; .state == "damaged")'
    expect 3 'table of added keys is damaged or gone' with first repair vol
    add_recovery_key
    expect 0 healthy with paper check vol
}

test_tables_that_vanish_under_a_mount_are_written_again() {
    start
    add_recovery_key
    with paper key remove vol 1
    mount_volume vol mnt --passfile paper
    tables -delete
    echo kept >mnt/file
    sync mnt/file
    has_tables
    tables -delete
    eventually has_tables
    tables -exec truncate -s 50 {} +
    unmount_volume
    same "$(with paper cat vol file)" kept

    tables -delete
    expect 1 'no key 1, and the table of the other keys is damaged or gone' with paper key list vol
}

# The mount sees only the clone's header, which has the same name as the real one.
test_fsync_does_not_mend_headers_with_those_of_a_clone() {
    start
    with first key add vol --new-passfile second >/dev/null
    cp -a b clone
    with first attach try clone/* >/dev/null
    with first passwd try --new-passfile fourth
    with first passwd vol --new-passfile third
    rm -r b/0
    cp -a clone/0 b/0
    mv b/1 away
    headers -path 'b/[234]/*' -exec truncate -s 0 {} +

    mount_volume vol mnt --passfile second
    touch mnt/new
    refute sync mnt/new
    crash_volume
    same "$(headers -size +0 -printf %h)" b/0
    mv away/1 b
    with third key list vol >/dev/null
}

test_a_recovery_key_opens_without_any_header() {
    start
    add_recovery_key
    mount_volume vol mnt --passfile first
    echo kept >mnt/file
    unmount_volume
    cp -a b backup
    headers -delete
    expect 1 'give an added passphrase or a recovery key' with first key list vol
    tr 'A-Z-' 'a-z ' <paper >typed
    same "$(with typed cat vol file)" kept
    same "$(headers)" ''
    with paper repair vol
    expect 0 healthy with paper check vol --full
    opened_by paper

    cp backup/0/header-* b/0
    with first repair vol
    opened_by first paper
}

test_a_passphrase_in_another_spelling_is_not_new() {
    start
    printf 'caf\xc3\xa9 long enough\n' >second
    printf 'cafe\xcc\x81 long enough\n' >third
    with first key add vol --new-passfile second
    add_recovery_key
    tr 'A-Z-' 'a-z ' <paper >fourth
    expect 1 'already, as key 2' with first key add vol --new-passfile third
    expect 1 'already, as key 2' with first passwd vol --new-passfile third
    expect 1 'already, as key 3' with first key add vol --new-passfile fourth
    with second passwd vol --new-passfile third
}

run_tests "$@"
