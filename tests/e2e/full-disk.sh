#!/bin/bash
# Backends on small disks that fill up, with our data or with someone else's.
source "$(dirname "$0")/lib.sh"

new_disk() {
    mkdir "$1"
    mount -t tmpfs -o "size=$2" tmpfs "$1"
}

# on_shared_disk CODE [MOUNT_ARGUMENT...]: the volume folder is there too.
on_shared_disk() {
    new_disk disk 60m
    new_volume disk/vol --code "$1"
    ln -s disk/vol vol
    DISKS=(disk)
    mount_volume vol mnt "${@:2}"
}

on_own_disks() {
    DISKS=(disk{0..5})
    for disk in "${DISKS[@]}"; do new_disk "$disk" 12m; done
    new_volume vol --code "$1" "${DISKS[@]/%//backend}"
    mount_volume
}

# let_others_fill [DISK...]
let_others_fill() {
    local disk
    (($#)) || set -- "${DISKS[@]}"
    for disk; do refute cat /dev/zero >>"$disk/filler" 2>/dev/null; done
}

# figure avail|used, in KiB
figure() {
    df -k --output="$1" mnt | tail -n 1 | tr -d ' '
}

has_free() {
    (($(figure avail) >= $1))
}

# store NAME SIZE: a copy stays in kept/ if it is acknowledged.
store() {
    mkdir -p kept
    random_file new "$2"
    dd if=new of="mnt/$1" bs=128k conv=fsync status=none && mv new "kept/$1"
}

# Files of 32 KiB, so that every segment holds both even and odd ones.
store_small() {
    mkdir -p kept
    random_bytes $(($1 * 32))k | split -d -a 4 -b 32k - kept/small
    cp kept/small* mnt
    sync mnt/small0000
}

delete() {
    rm -- "${@/#/mnt/}" "${@/#/kept/}"
}

delete_odd() {
    local files=(kept/small*[13579])
    delete "${files[@]#kept/}"
}

refuses_writes() {
    expect 1 'No space left' dd if=/dev/zero of=mnt/refused bs=1M count=8 conv=fsync
    rm -f mnt/refused
}

is_intact() {
    remount_volume
    diff -r kept mnt
}

is_healthy() {
    [[ $(counter state) == healthy ]]
}

fill_it_ourselves() {
    local promised written
    store keep 300k
    promised=$(figure avail)
    expect 1 'No space left' dd if=/dev/zero of=mnt/big bs=64k
    sync mnt/big # all that was accepted has room
    written=$(($(stat -c %s mnt/big) / 1024))
    ((written > 8000 && written > promised * 9 / 10 && written < promised * 11 / 10)) ||
        fail "df promised $promised KiB, and $written fitted"
    refute has_free 512
    same $(($(figure used) / 4)) $(((written + 300) / 4))

    remount_volume
    refuses_writes
    rm mnt/big
    eventually has_free $((promised * 9 / 10))
    store again $((promised * 8 / 10))k
    is_intact
}

test_we_fill_a_shared_disk() {
    on_shared_disk msr
    fill_it_ourselves
}

test_we_fill_separate_disks() {
    on_own_disks mbr
    fill_it_ourselves
}

test_dead_data_between_live_is_freed() {
    on_shared_disk rs
    store_small 256
    expect 1 'No space left' dd if=/dev/zero of=mnt/big bs=64k
    cp mnt/big kept
    delete_odd
    eventually has_free 3000
    store again 3m
    is_intact
}

test_parallel_writers_lose_nothing_that_was_accepted() {
    local writers=() i
    on_shared_disk msr
    store_small 256
    delete_odd
    for i in 1 2 3 4; do
        expect 1 '' dd if=/dev/zero of="mnt/big$i" bs=48k &
        writers+=($!)
    done
    for i in "${writers[@]}"; do wait "$i"; done
    cp mnt/big* kept
    (($(cat kept/big* | wc -c) > 10 << 20))
    is_intact
}

recover_from_others() {
    store keep 300k
    store doomed 6m
    unmount_volume
    let_others_fill "$@"
    mount_volume
    same "$(figure avail)" 0
    refuses_writes
    diff -r kept mnt
    delete doomed
    eventually has_free 3000
    store again 3m
    is_intact
}

test_others_fill_a_shared_disk() {
    on_shared_disk mbr
    recover_from_others
}

test_others_fill_separate_disks() {
    on_own_disks rs
    recover_from_others
}

# The rest make a quorum without it, but it holds up every writer.
test_others_fill_one_disk() {
    on_own_disks msr
    recover_from_others disk3
    eventually is_healthy
}

test_others_fill_it_and_no_segment_is_all_dead() {
    on_shared_disk msr
    store_small 256
    remount_volume
    let_others_fill
    refuses_writes
    delete_odd
    store again 2m
    is_intact
}

test_many_commits_that_free_nothing() {
    local i
    on_shared_disk msr
    store doomed 600k
    remount_volume
    let_others_fill
    for i in {1..50}; do
        touch -d "@$i" mnt/doomed
        sync mnt/doomed
    done
    delete doomed
    is_intact
}

# Leaves data that was accepted and cannot be stored. It tries again if a timed commit was quicker.
strand_data() {
    random_file kept/stranded 900k
    until
        rm -f disk*/filler
        { cat kept/stranded && let_others_fill; } >mnt/stranded
        ! sync mnt/stranded 2>"$ERR"
    do :; done
    grep -q 'No space left' "$ERR"
}

test_deleting_makes_room_for_data_in_flight() {
    on_shared_disk msr
    store keep 300k
    store doomed 6m
    strand_data
    refuses_writes
    cmp kept/stranded mnt/stranded
    delete doomed
    eventually sync mnt/stranded
    store again 1m
    is_intact
}

# The tables hold on to every segment. The daemon has one try, since umount(8) does not wait.
test_deleting_makes_room_with_hints_too() {
    local pid
    on_shared_disk msr -o hints=16M
    store keep 300k
    store doomed 6m
    strand_data
    pid=$(counter pid)
    delete doomed
    umount mnt
    eventually has_ended "$pid"
    mount_volume
    diff -r kept mnt
}

# A round scans the segments that it began with, so they stay until it ends. Its spill is on a mount
# that has been stopped, which holds it up.
test_a_writer_waits_for_space_that_a_long_round_holds() {
    local brake fetch writer
    new_volume other
    mount_volume other brake
    brake=$(counter pid brake)
    on_shared_disk rs
    store large 4m
    store doomed 7m
    remount_volume vol mnt -o cache=1M,cache_dir=brake
    kill -STOP "$brake"
    eventually is_stopped "$brake"
    mpirfs fetch mnt/large &
    fetch=$!
    sleep 0.3 # nothing shows that a round is setting out
    delete doomed
    store again 7m &
    writer=$!
    sleep 1 # time enough to fail
    kill -CONT "$brake"
    wait "$writer"
    wait "$fetch"
}

test_the_spill_gives_way_to_a_writer() {
    on_shared_disk rs
    store large 7m
    remount_volume vol mnt -o cache=2M,spill=1G,cache_dir=disk/cache
    mpirfs fetch mnt/large
    (($(counter spill_bytes) >= 7 << 20))
    store more $(($(figure avail) + 1000))k
    same "$(counter spill_bytes)" 0
    is_intact
}

test_a_spill_on_another_disk_stays() {
    on_shared_disk rs
    store large 7m
    new_disk cache 12m
    remount_volume vol mnt -o cache=2M,spill=1G,cache_dir=cache
    mpirfs fetch mnt/large
    refute cat /dev/zero >mnt/more
    (($(counter spill_bytes) >= 7 << 20))
}

test_deleting_too_little_and_then_enough() {
    local i
    on_shared_disk rs
    for i in {1..20}; do store "doomed$i" 100k; done
    strand_data
    delete doomed1
    expect 1 'No space left' sync mnt/stranded
    for i in {2..20}; do
        delete "doomed$i"
        sync mnt/stranded 2>/dev/null || true
    done
    eventually sync mnt/stranded
    is_intact
}

test_crash_with_data_stranded() {
    on_own_disks mbr
    store keep 300k
    store doomed 100k
    strand_data
    delete doomed
    expect 1 'No space left' sync mnt/stranded
    crash_volume
    mount_volume
    cmp kept/keep mnt/keep
    rm -f mnt/{doomed,stranded} kept/stranded
    is_intact
}

# What a crash leaves behind is named by no commit, and must not keep the disk full.
test_leftovers_are_swept_for_a_writer() {
    local backend
    on_shared_disk msr
    store keep 300k
    unmount_volume
    for backend in vol/backends/*; do random_file "$backend/segment-$(printf %032d 7)" 4m; done
    let_others_fill
    mount_volume
    store again 3m
    is_intact
}

run_tests "$@"
