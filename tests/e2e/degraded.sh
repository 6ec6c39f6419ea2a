#!/bin/bash
# Reading and writing with backends gone, before a mount and under one.
source "$(dirname "$0")/backends.bash"

any_seven_gone() {
    local gone
    filled_volume
    for gone in '0 1 2 3 4 5 6' '3 4 5 6 7 8 9' "$(random_below 10 7)"; do
        echo "without $gone"
        read -ra gone <<<"$gone"
        take_away "${gone[@]}"
        reads_back
        bring_back "${gone[@]}"
    done
}

test_any_seven_backends_may_be_gone() {
    each_code any_seven_gone
}

# With five left there are queries. With three, each is asked for all it has, in one order.
degraded_reads_look_alike() {
    local file before cost
    filled_volume 1
    mount_volume
    add_file second
    add_file third
    unmount_volume
    take_away 0 2 4 6 8
    before=$(identities b)
    cost=$(cost_of second)
    holds '.[0] == 1 and .[1] == 0' <(echo "$cost")
    same "$(cost_of third)" "$cost"
    same "$(identities b)" "$before"

    take_away 1 9
    for file in second third; do
        strace -f -qq -e trace=openat -o "$file.calls" "$MPIRFS" mount -f vol mnt -o ro 2>/dev/null &
        eventually is_mounted
        cmp "ref/$file" "mnt/$file"
        unmount_volume
        wait $!
        grep -o 'segment-[0-9a-f]*' "$file.calls" >"$file.opened"
    done
    cmp second.opened third.opened
    same "$(wc -l <second.opened) $(sort -u second.opened | wc -l)" '9 3'
}

test_degraded_reads_look_alike() {
    export ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 # which cannot work under strace
    each_code degraded_reads_look_alike
}

down_to_nothing() {
    local i
    filled_volume
    take_away 0 3 6 9
    mount_volume
    add_file at-the-quorum 200000
    status_is degraded 'missing . . missing . . missing . . missing'
    unmount_volume

    take_away 1
    expect 0 'read-only.*writing needs 6 of the 10 backends and 5' mpirfs mount vol mnt
    expect 1 'Read-only file system' touch mnt/new
    expect 1 'Read-only file system' rm mnt/f0
    expect 0 'writing needs 6' mpirfs status mnt
    diff -r ref mnt
    bring_back 1
    add_file writable-again
    unmount_volume

    take_away 1 2 4
    empty_out 5
    expect 1 'reading needs 3 of the 10 backends, and only 2' mpirfs mount vol mnt
    for i in 0 1 2 3 4 6 9; do grep -q "backend $i at $PWD/b/$i is missing" "$ERR"; done
    grep -q 'backend 5 at .* is empty' "$ERR"
    refute is_mounted
    expect 3 '"state": "unavailable"' mpirfs repair --json vol
    same "$(echo b/* b/5/*)" 'b/5 b/7 b/8 b/5/*'
}

test_writing_stops_at_the_quorum_and_mounting_below_k() {
    each_code down_to_nothing
}

test_every_missing_backend_is_named_however_long_its_path() {
    local i long
    long=$(printf 'long%.0s' {1..60})
    new_volume vol "$long"/{0..9}
    rm -r "$long"
    expect 1 'only 0 can be used' mount_volume
    for i in {0..9}; do grep -Eq "backend $i (at .* )?is missing" "$ERR"; done
}

# The first read maps the shares, and the cache is too small to spare the later ones their rounds.
faults_under_a_mount() {
    filled_volume 24
    mount_volume vol mnt -o cache=1M
    cmp ref/f0 mnt/f0
    rm -r b/0
    empty_out 1
    truncate -s 5000 b/2/segment-*
    truncate -s 0 b/3/*
    rm b/4/segment-*
    diff -r ref mnt
    add_file later 200000
    expect 3 '' mpirfs check --json mnt
    holds '[.backends[:4][].state] == ["missing", "empty", "damaged", "damaged"]'
    unmount_volume
    same "$(echo b/0* b/1/*)" 'b/0* b/1/*'
    reads_back
}

test_backends_fail_under_a_mount() {
    each_code faults_under_a_mount
}

test_every_backend_has_a_truncated_file() {
    local i
    use_code msr
    filled_volume
    mount_volume
    for i in {1..4}; do add_file "g$i"; done
    remount_volume
    for i in {0..9}; do
        set -- "b/$i"/segment-*
        truncate -s 100 "${@:i % 5 + 1:1}"
    done
    diff -r ref mnt
    add_file later
    status_is degraded "$(echo damaged{,,,,,,,,,})"
}

test_writes_outlast_an_outage() {
    use_code msr
    filled_volume
    mount_volume
    add_file first
    echo unsynced | tee ref/pending >mnt/pending
    take_away {0..9}
    sync mnt/pending || true # the timer may have committed it already
    expect 1 'Input/output error' cat mnt/f3
    expect 0 unavailable mpirfs status mnt
    bring_back {0..9}
    sync mnt/pending
    diff -r ref mnt
    unmount_volume
    reads_back
}

# Two backends lie in another volume, whose daemon is stopped: every call to them hangs. If anything
# waited for them without a limit, this would never end.
hung_backends() {
    local host
    filled_volume
    new_volume host --code rs -n 3 -k 1
    mount_volume host disk
    mv b/0 b/1 disk
    ln -s ../disk/{0,1} b
    host=$(counter pid disk)
    mount_volume vol mnt -o timeout=2

    kill -STOP "$host"
    diff -r ref mnt
    add_file later
    expect 0 'stopped responding|did not answer' mpirfs status --json mnt
    holds '[.backends[:2][].state] == ["missing", "missing"]'
    expect 3 '' mpirfs repair --json mnt --replace 0=new
    holds '[.backends[:2][].state] == ["ok", "missing"]'
    kill -CONT "$host"
    eventually is_healthy

    kill -STOP "$host"
    add_file last
    unmount_volume
    kill -CONT "$host"
    reads_back
    unmount_volume disk
}

test_backends_hang_under_a_mount() {
    each_code hung_backends
}

run_tests "$@"
