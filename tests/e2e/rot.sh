#!/bin/bash
# Wrong bytes on backends: in shares, headers and commits.
source "$(dirname "$0")/backends.bash"

ALL_DAMAGED=$(echo damaged{,,,,,,,,,})

# finds 'BACKEND-STATE...': check exits with 3, names them and writes nothing.
finds() {
    local before
    before=$(identities b)
    expect 3 '' mpirfs check --json vol
    states_are "$1"
    same "$(identities b)" "$before"
}

mends() {
    repairs
    diff -r whole b
}

a_bit_in_each() {
    local i
    filled_volume 12
    cp -a b whole
    for i in {0..9}; do rot "$i" "$i"; done
    reads_back
    finds "$ALL_DAMAGED"
    mends

    mount_volume
    for i in {0..9}; do rot "$i" $((11 - i)); done
    diff -r ref mnt
    finds "$ALL_DAMAGED"
    mends
    rot 6 2
    finds '. . . . . . damaged . . .'
    mends
    holds ".helper_bytes == $RATIO * .rebuilt_bytes"
    passes_check
    unmount_volume
}

test_a_flipped_bit_in_every_backend() {
    each_code a_bit_in_each
}

test_damage_costs_the_same_whatever_is_wanted() {
    local cost
    use_code msr
    filled_volume 30
    rot 0 0
    cost=$(cost_of f0)
    holds '.[0] == 2 and .[1] > 0' <(echo "$cost")
    same "$(cost_of f9)" "$cost"
}

forgeries() {
    local i
    filled_volume 10
    cp -a b whole
    forge 0 1
    reads_back
    finds 'damaged . . . . . . . . .'
    mends

    # Too many for one audit to tell who is right. Once they are known, a read is one round again.
    for i in {0..9}; do forge "$i" "$i"; done
    finds "$ALL_DAMAGED"
    mount_volume
    diff -r ref mnt
    expect 0 '' mpirfs status --json mnt
    states_are "$ALL_DAMAGED"
    holds '.state == "degraded"'
    mends
    unmount_volume
}

test_wrong_data_with_matching_checksums() {
    each_code forgeries
}

test_a_backend_that_was_caught_can_be_replaced() {
    use_code msr
    filled_volume
    forge 0 1
    mount_volume
    diff -r ref mnt
    status_is degraded 'damaged . . . . . . . . .'
    repairs --replace 0=new
}

headers_and_commits() {
    local commits
    filled_volume
    cp -a b whole
    flip_bit b/0/header-* 70 # the wrapped key
    flip_bit b/1/header-* 9  # the version
    truncate -s 0 b/2/header-*
    rm b/3/header-*
    commits=(b/0/commit-*)
    flip_bit "${commits[0]}" 100
    commits=("${commits[@]##*/}")
    flip_bit "b/4/${commits[-1]}" 100
    truncate -s 10 "b/5/${commits[0]}"
    rm "b/6/${commits[0]}"
    flip_bit "b/9/${commits[0]}" 4000
    reads_back
    finds 'damaged damaged damaged damaged damaged damaged stale . . damaged'
    mends
}

test_headers_and_commits_heal() {
    each_code headers_and_commits
}

test_a_flipped_bit_in_every_header() {
    local i
    use_code msr
    filled_volume
    cp -a b whole
    for i in {0..9}; do flip_bit "b/$i"/header-* $((i * 11)); done
    rm -r vol
    expect 0 '' mpirfs attach vol b/*
    reads_back
    finds "$ALL_DAMAGED"
    mends
}

test_a_mount_replaces_a_commit_that_no_backend_has_intact() {
    local file
    use_code msr
    filled_volume
    mount_volume
    for file in b/*/commit-*; do flip_bit "$file" 100; done
    repairs
    unmount_volume
    reads_back
}

# beyond_repair rot|forge
beyond_repair() {
    local i
    filled_volume
    mount_volume
    mkdir {ref,mnt}/dir
    for i in ref mnt; do
        mv "$i/f2" "$i/dir"
        ln "$i/dir/f2" "$i/link"
    done
    unmount_volume
    for i in {1..8}; do "$1" "$i" 2; done
    expect 3 '' mpirfs check --full --json vol
    holds '.lost_records == 1 and .lost_files == 1 and (.lost_paths | sort) == ["/dir/f2", "/link"]'

    mount_volume
    expect 1 'Input/output error' cat mnt/dir/f2
    diff -r -x f2 -x link ref mnt
    expect 3 '  /dir/f2' mpirfs check --full mnt
    rm {ref,mnt}/{dir/f2,link}
    repairs
    unmount_volume
    passes_check
    reads_back
}

beyond_repair_by_rot() {
    beyond_repair rot
}

test_only_the_files_in_a_lost_record_fail() {
    each_code beyond_repair_by_rot
    use_code msr
    beyond_repair forge
}

test_lost_records_return_with_a_backup() {
    local i
    use_code msr
    filled_volume
    cp -a b whole
    mount_volume
    for i in {0..7}; do truncate -s 100 "b/$i"/segment-*; done
    expect 1 'Input/output error' cat mnt/f0
    cp whole/0/segment-* b/0
    mends
    diff -r ref mnt

    remount_volume
    for i in {0..7}; do rot "$i" 0; done
    expect 3 '  /f0' mpirfs check --full mnt
    cp whole/0/segment-* b/0
    mends
    diff -r ref mnt
}

run_tests "$@"
