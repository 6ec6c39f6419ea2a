#!/bin/bash
# Several passphrases, and recovery keys.
source "$(dirname "$0")/lib.sh"

# Passphrase NAME is in the file NAME. The volume has `first`, on b/0 to b/4.
start() {
    local name
    for name in first second third; do (umask 077 && echo "the $name passphrase" >"$name"); done
    unset MPIRFS_PASSPHRASE
    new_volume vol b/{0..4} -k 2 --passfile first
}

# with PASSFILE ARGUMENT...
with() {
    mpirfs "${@:2}" --passfile "$1"
}

add_recovery_key() {
    (umask 077 && with first key add vol --recovery >paper)
}

opens() {
    with "$1" key list vol >/dev/null 2>&1
}

# opened_by NAME...: by these, and by no others.
opened_by() {
    local name found=()
    for name in first second third paper; do
        if [[ -e $name ]] && opens "$name"; then found+=("$name"); fi
    done
    same "${found[*]}" "$*"
}

tables() {
    find "$@" -regex '.*/header-[0-9a-f]*-[0-9a-f]*'
}

test_add_change_and_remove() {
    start
    expect 0 'as key 2' with first key add vol --new-passfile second
    add_recovery_key
    expect 0 '' with second key list vol --json
    holds '[.keys[] | [.number, .kind, .current]] ==
        [[1, "passphrase", false], [2, "passphrase", true], [3, "recovery", false]]'
    expect 1 'already, as key 1' with second key add vol --new-passfile first
    with second passwd vol --new-passfile third
    opened_by first third paper
    with first passwd vol --new-passfile second
    opened_by second third paper
    with paper key remove vol 1
    opened_by third paper
    expect 2 'no key 1' with paper key remove vol 1
    expect 0 'the one that you gave' with third key remove vol 2
    expect 1 'the last' with paper key remove vol 3
    opened_by paper
    expect 0 'healthy' with paper check vol
    expect 0 'as key 4' with paper key add vol --new-passfile first
    same "$(find b -name 'header-*' | wc -l)" 10
}

test_wrong_usage_changes_nothing() {
    start
    local before
    before=$(fingerprint b)
    expect 2 "add, list or remove, not 'drop'" with first key drop vol
    expect 2 'and a NUMBER' with first key remove vol
    expect 2 'not both' with first key add vol --recovery --new-passfile second
    expect 1 'the last' with first key remove vol 1
    expect 12 'wrong passphrase' with second key add vol --recovery
    same "$(cat "$OUT")$(fingerprint b)" "$before"
    refute with first key add vol --recovery >/dev/full
    same "$(with first key list vol | wc -l)" 1
}

test_the_recovery_key_and_k_backends_are_enough() {
    start
    add_recovery_key
    mount_volume vol mnt --passfile first
    echo kept >mnt/file
    unmount_volume
    rm -r b/[12]/*
    with first repair vol
    rm -r vol b/[034] first
    tr 'A-Z01-' 'a-zol ' <paper >typed
    with typed attach vol b/2 b/1
    with typed repair vol --replace 0=c/0 --replace 3=c/3 --replace 4=c/4
    with typed key add vol --new-passfile second
    mount_volume vol mnt --passfile second
    same "$(cat mnt/file) $(counter state)" 'kept healthy'
}

test_a_backend_that_missed_a_removal_does_not_undo_it() {
    start
    with first key add vol --new-passfile second
    mv b/0 away
    expect 0 'backend 0 was not reached' with first key remove vol 2
    mv away b/0
    opened_by first
    expect 0 '0 +stale' mpirfs status vol
    with first repair vol
    rm -r b/[2-4]
    opened_by first
}

test_a_damaged_table_is_found_and_mended() {
    start
    add_recovery_key
    printf XX | dd "of=$(tables b/0)" bs=1 seek=60 conv=notrunc status=none
    rm "$(tables b/1)"
    expect 3 '' with paper check vol --json
    holds '[.backends[].state] == ["damaged", "stale", "ok", "ok", "ok"]'
    with first repair vol
    rm -r b/[2-4]
    opened_by first paper
}

# Each backend in turn gets the new files, and only then does each lose the old. Whatever the cut,
# and whichever k backends are left, `kept` opens the volume; or, for passwd, one of two.
# cut_short 'KEPT...' PASSFILE ARGUMENT...
cut_short() {
    local kept step
    read -ra kept <<<"$1"
    cp -a b old
    with "${@:2}"
    cp -a b new
    for step in {0..9}; do
        rm -r b
        cp -a old b
        ((step < 5)) || cp -a new/. b
        for ((i = 0; i <= step % 5; i++)); do
            ((step < 5)) || rm -r "b/$i"
            cp -a "new/$i" b
        done
        opens "${kept[0]}" || opens "${kept[-1]}"
        rm -r b/[1-3]
        opens "${kept[0]}" || opens "${kept[-1]}"
    done
    rm -r b old
    mv new b
}

test_a_change_that_is_cut_short_locks_nobody_out() {
    start
    cut_short first first key add vol --new-passfile second
    cut_short 'second third' second passwd vol --new-passfile third
    cut_short third first key remove vol 1
    opened_by third
}

test_a_half_removed_passphrase_is_not_relied_on() {
    start
    with first key add vol --new-passfile second
    cp -a b old
    with first key remove vol 1
    cp -a old/. b
    opened_by first second
    expect 1 'the last' with first key remove vol 2
}

run_tests "$@"
