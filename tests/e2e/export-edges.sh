#!/bin/bash
# Corners of export, and of idle=: lost data, odd names and times, and what the backends see.
source "$(dirname "$0")/lib.sh"

# The first tick is an hour away, so any read at all would outlast the test.
test_export_reads_nothing_that_is_known_to_be_lost() {
    local cache
    new_volume vol -n 4
    mount_volume
    random_file mnt/gone 4M
    unmount_volume
    rm vol/backends/{0,1,2}/segment-*
    for cache in 256M 1M; do
        expect 3 'gone lacks 4194304 of' timeout 60 "$MPIRFS" export vol -o "cover=3600000,cache=$cache"
        tar -xOf "$OUT" gone.damaged | cmp - <(head -c 4M /dev/zero)
    done
    expect 1 'gone is damaged' timeout 60 "$MPIRFS" cat vol gone -o cover=3600000
}

# put OFFSET SIZE FILE...: the same random bytes go into each.
put() {
    local file
    random_file piece "$2"
    for file in "${@:3}"; do
        dd if=piece "of=$file" bs=1M "seek=$1" oflag=seek_bytes conv=notrunc status=none
    done
}

test_export_keeps_every_byte_beside_lost_ones() {
    local doomed cache
    new_volume vol -n 4
    mount_volume
    put 0 1500000 mnt/file
    put 1600000 1400000 mnt/file
    unmount_volume
    doomed=(vol/backends/{0,1,2}/segment-*)
    rm "${doomed[@]}"
    mount_volume
    put 1001 10 mnt/file expected
    put 1048000 300000 mnt/file expected
    put 2999999 1 mnt/file expected
    unmount_volume
    for cache in 256M 1M; do
        expect 3 'file lacks 2599989 of its 3000000' mpirfs export vol -o "cache=$cache"
        tar -xOf "$OUT" file.damaged | cmp - expected
    done
}

describe() (
    cd "$1"
    stat -c '%n %.9Y' -- *
    getfattr -hde hex -- *
)

test_gnu_tar_restores_odd_attribute_names_and_early_times() {
    local name time
    new_volume vol -n 3
    mount_volume
    echo data >mnt/names
    for name in 'a b' é p%q k=v a%20b %3D % $'new\nline' $'\xff\x01' 'blank '; do
        setfattr -n "user.$name" -v 0x3d000a25 mnt/names
    done
    # Records and whole headers of many lengths, on both sides of 100 bytes and of a block.
    for name in {60..90}; do
        touch "mnt/long$name"
        setfattr -n "user.$(printf "%${name}s")" -v 1 "mnt/long$name"
        setfattr -n 'user.a b' -v "$(printf "%$((name + 230))s")" "mnt/long$name"
    done
    for time in -1.5 -0.25 -0.000000001 -1.999999999 -2 -315532800.123456789 0 1.5; do
        touch -d "@$time" "mnt/at$time"
    done
    describe mnt >expected
    unmount_volume
    mkdir out
    mpirfs export vol | tar -xpC out --xattrs --xattrs-include='*' --acls
    diff -a expected <(describe out)
    same "$(<out/names)" data
}

# Each attempt to leave starts with a look at the table of mounts.
attempts() {
    grep -c '/mountinfo' calls || true
}

has_attempted() {
    (($(attempts) >= $1))
}

listings() {
    grep -c 'getdents64(.*/backends/0>.* = 0$' calls
}

# A backend is also listed every ten seconds, which is why a few listings pass.
lists_less_than_it_attempts() {
    local before
    eventually has_attempted $(($(attempts) + 2))
    before=$(listings)
    eventually has_attempted $(($(attempts) + 6))
    (($(listings) - before < 3))
}

test_a_busy_idle_mount_asks_the_backends_nothing() {
    local job
    new_volume vol -n 3
    mkdir mnt
    ASAN_OPTIONS+=:detect_leaks=0 strace -qqfyo calls -e trace=openat,getdents64 \
        "$MPIRFS" mount -f vol mnt -o cover=500,idle=1 2>log &
    job=$!
    eventually is_mounted
    # Unlike an open file, a working directory is no use of the mount.
    env -C mnt sleep infinity &
    lists_less_than_it_attempts
    echo kept >mnt/file
    lists_less_than_it_attempts
    kill $!
    eventually has_ended "$job"
    wait "$job"
    same "$(mpirfs cat vol file)" kept
}

run_tests "$@"
