#!/bin/bash
# Ordinary administration that must lose nothing, and must not be called healthy: the safety rules.
source "$(dirname "$0")/backends.bash"

small_volume() {
    use_code msr
    filled_volume 1
}

test_compaction_waits_for_absent_backends() {
    small_volume
    mount_volume
    random_file ref/old 1M
    cp ref/old mnt
    random_file mnt/junk 6M
    unmount_volume

    take_away {6..9}
    mount_volume
    rm mnt/junk
    expect 1 'No space' fallocate -l 1000T mnt/huge
    rm mnt/huge
    expect 0 'waits for backends 6, 7, 8, 9' mpirfs compact mnt
    unmount_volume
    bring_back {6..9}
    empty_out {0..3}
    repairs
    reads_back
    expect 0 '' mpirfs compact --json vol
    holds '.awaited == [] and .freed_bytes > 10000000'
}

test_old_shares_stay_while_newer_data_is_lost() {
    local id link old_ids
    small_volume
    take_away 7 8 9
    mount_volume
    random_file mnt/f0 "$PAYLOAD"
    unmount_volume
    bring_back 7 8 9
    rm b/{0..4}/segment-*

    expect 3 /f0 mpirfs repair vol
    mount_volume
    add_file note
    unmount_volume
    mpirfs attach older b/{7,8,9} >/dev/null
    old_ids=$(for link in b/7/commit-*; do echo "${link##*-}"; done | cut -c1-8)
    for id in $old_ids; do
        mount_volume older mnt -o "ro,history=$id"
        if cmp -s ref/f0 mnt/f0; then return; fi
        unmount_volume
    done
    fail "the last good copy is gone"
}

# The directory becomes that of nobody, who runs ./program.
hand_over() {
    cp "$MPIRFS" program
    chown -R 65534:65534 .
}

test_root_leaves_nothing_that_the_owner_cannot_open() {
    small_volume
    echo 'battery staple' >new.txt
    hand_over
    mount_volume
    add_file thesis
    unmount_volume
    empty_out 2
    repairs --replace 5=fresh/share
    mpirfs compact vol
    mpirfs passwd vol --new-passfile new.txt
    same "$(find vol b fresh ! -user 65534)" ''
    expect 0 healthy as_nobody ./program repair vol --passfile new.txt
}

test_a_file_that_cannot_be_opened_is_not_damage() {
    local before directory links
    small_volume
    hand_over
    for directory in b/*; do
        links=("$directory"/commit-*)
        chown 0 "${links[-1]}"
    done
    before=$(identities b)
    expect 1 'Permission denied.*make it readable' as_nobody ./program check vol
    expect 1 'Permission denied' as_nobody ./program repair vol --accept-rollback
    expect 0 'make the files of .* readable' as_nobody ./program status vol
    refute grep -q -- --accept-rollback "$OUT"
    same "$(identities b)" "$before"

    chown -R 65534 b
    chown 0 b/4/segment-* b/5/header-*
    expect 3 'Permission denied' as_nobody ./program check --full --json vol
    conditions_are '. . . . unreadable unreadable . . . .'
    holds '.lost_records == 0'
}

# The segment is full, and so stored before any commit names it.
has_second_segment() {
    local index
    for index; do (($(find "b/$index" -name 'segment-*' | wc -l) > 1)) || return; done
}

test_fsync_writes_again_what_dead_backends_held() {
    small_volume
    random_file ref/new 25M
    take_away {6..9}
    mount_volume
    cp ref/new mnt
    eventually has_second_segment {0..5}
    rm -r b/{0..3}
    expect 0 unavailable mpirfs status mnt
    refute sync mnt/new
    bring_back {6..9}
    sync mnt/new
    unmount_volume
    take_away 4 5 6
    reads_back
}

test_commits_that_vanish_are_written_again() {
    small_volume
    mount_volume
    add_file c
    rm b/*/commit-*
    add_file d
    crash_volume
    reads_back

    mount_volume
    rm b/*/commit-*
    unmount_volume
    reads_back
    passes_check
}

test_fsync_does_not_rest_on_damaged_headers() {
    use_code msr
    filled_volume 1
    truncate -s 0 b/{3..9}/header-*
    mount_volume
    add_file thesis
    crash_volume
    empty_out 0 1 2
    reads_back
}

test_headers_that_vanish_are_written_again() {
    small_volume
    mount_volume
    rm b/*/header-*
    add_file c
    crash_volume
    reads_back

    mount_volume
    truncate -s 0 b/*/header-*
    unmount_volume
    passes_check
}

test_an_unreadable_stamp_in_the_folder_is_not_taken_for_none() {
    local name
    small_volume
    cp vol/seen vol/resumed
    hand_over
    for name in seen resumed; do
        chmod 0 "vol/$name"
        expect 1 "cannot read .*/$name: Permission denied" as_nobody ./program repair vol
        chmod 600 "vol/$name"
    done
    expect 0 healthy as_nobody ./program repair vol
}

test_root_follows_no_link_of_the_owner() {
    small_volume
    hand_over
    echo precious >roots
    ln -sf "$PWD/roots" vol/seen
    mount_volume
    add_file more
    unmount_volume
    ln -sf "$PWD/roots" vol/lock
    expect 1 'cannot lock' mount_volume
    same "$(<roots)" precious
}

test_status_sees_shares_that_are_gone() {
    local before
    small_volume
    rm b/{4..9}/segment-*
    before=$(identities b vol)
    status_is degraded '. . . . stale stale stale stale stale stale'
    same "$(identities b vol)" "$before"
    rm b/{0..3}/segment-*
    expect 0 'degraded' mpirfs status vol
    expect 3 /f0 mpirfs check vol
}

make_read_only() {
    local index
    for index; do
        mount --bind "b/$index" "b/$index"
        mount -o remount,bind,ro "b/$index"
    done
}

test_read_only_disks_are_not_healthy() {
    local index
    small_volume
    make_read_only 0
    expect 0 '"state": "degraded"' mpirfs status --json vol
    conditions_are 'read-only . . . . . . . . .'
    make_read_only {1..4}
    mount_volume
    expect 1 'Read-only' touch mnt/new
    expect 0 'make backends 0, 1, 2, 3, 4 writable' mpirfs status mnt
    expect 3 ': read-only' mpirfs check mnt
    expect 3 ': read-only' mpirfs repair mnt

    for index in {0..4}; do mount -o remount,bind,rw "b/$index"; done
    add_file new
    eventually is_healthy
    unmount_volume
    umount b/{0..4}
    make_read_only {0..9}
    expect 0 ': read-only' mpirfs check --full vol
}

test_a_disk_with_no_inodes_left_is_not_healthy() {
    mkdir disk
    mount -t tmpfs -o nr_inodes=20 tmpfs disk
    new_volume vol disk/0 b1 b2
    refute touch disk/filler{0..19}
    expect 0 'degraded' mpirfs status vol
    expect 3 'make room' mpirfs check vol
}

test_one_bad_name_costs_only_that_file() {
    local share
    small_volume
    share=$(echo b/3/segment-*)
    rm "$share"
    mkdir "$share"
    expect 3 "a directory is in the way of ${share##*/}" mpirfs repair --json vol
    conditions_are '. . . stale . . . . . .'
}

test_repair_finds_a_claim_that_cannot_be_removed() {
    small_volume
    mount_volume
    add_file more
    crash_volume
    hand_over
    chown 0 b/{0..4} b/{0..4}/claim-*
    chmod 1777 b/{0..4}
    expect 3 'old claim file cannot be removed' as_nobody ./program repair vol
    chown -R 65534 b
    expect 0 healthy as_nobody ./program repair vol
}

# times A B: in GF(2^8).
times() {
    local a=$1 b=$2 product=0
    for (( ; b; b >>= 1, a = a << 1 ^ (a & 128 ? 0x11d : 0))); do
        product=$((b & 1 ? product ^ a : product))
    done
    echo "$product"
}

# The errors are a codeword that is zero at the first three backends.
test_a_full_check_finds_shares_that_are_wrong_together() {
    local index x
    small_volume
    for index in {3..9}; do
        x=$((index + 1))
        "$TOOLS/forge-share" "b/$index"/segment-* "$index" "$SHARE" 0 \
            "$(times "$(times $((x ^ 1)) $((x ^ 2)))" $((x ^ 3)))"
    done
    expect 0 healthy mpirfs check vol
    expect 3 'repair vol --full' mpirfs check --full --json vol
    states_are '. . . damaged damaged damaged damaged damaged damaged damaged'
    repairs --full
    take_away {0..6}
    reads_back
}

one_header() {
    filled_volume 1
    rm b/{0..5}/header-* b/{7..9}/header-*
    mv b/0 b/other
    mv b/9 b/0
    mv b/other b/9
    reads_back
    rm -r vol
    mpirfs attach vol b/{9,3,6} >/dev/null
    reads_back
    rm -r vol
    mpirfs attach vol b/* >/dev/null
    repairs
    passes_check
}

test_one_header_is_enough() {
    each_code one_header
}

test_a_suspended_client_blames_no_backend() {
    local pid writer
    small_volume
    random_file ref/big 30M
    mount_volume vol mnt -o timeout=1
    pid=$(counter pid)
    dd if=ref/big of=mnt/big bs=1M conv=fsync status=none &
    writer=$!
    eventually compgen -G 'b/*/temporary-*'
    kill -STOP "$pid"
    sleep 2.5 # time itself is what is tested: this outlasts the timeout
    kill -CONT "$pid"
    wait "$writer"
    expect 0 '"state": "healthy"' mpirfs status --json mnt
}

test_files_are_not_given_up_while_a_location_is_unknown() {
    use_code msr
    filled_volume 1
    rm b/0/segment-*
    mpirfs attach partial b/{0,1,2} >/dev/null
    refute mpirfs check --json partial >"$OUT"
    holds '.lost_records > 0 and (.advice | any(test("keep the files")) and all(test("delete") | not))'
}

test_an_empty_backend_that_takes_no_write_is_named() {
    use_code msr
    filled_volume 1
    empty_out 4
    mount -o bind,ro b/4 b/4
    refute mpirfs repair --json vol >"$OUT"
    holds '.advice[0] | test("make backend 4 writable")'
}

run_tests "$@"
