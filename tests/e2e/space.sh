#!/bin/bash
# Dead space is reclaimed. With SOAK set, the workloads have their full size.
source "$(dirname "$0")/lib.sh"

# What the backends of a ten-backend volume may hold beyond twice the ideal size, and how many files
# each may have beyond one for every full segment.
SLACK=$((8 << 20))
FILES=56

stored() {
    find vol/backends -type f -printf '%s\n' 2>/dev/null | awk '{ sum += $1 } END { print sum }'
}

files() {
    find vol/backends/0 -type f 2>/dev/null | wc -l
}

has_settled() {
    (($(stored) <= 2 * $1 + SLACK && $(files) <= FILES))
}

# is_reclaimed: of a volume whose only file is a copy of `expected`.
is_reclaimed() {
    local ideal
    ideal=$(mpirfs status --json mnt | jq ".storage_overhead * $(stat -c %s expected) | floor")
    eventually has_settled "$ideal"
    echo "ideal $ideal; settled at $(stored) in $(files) files each"
    mpirfs compact mnt >/dev/null
    echo "compacted to $(stored) in $(files) files each"
    (($(stored) * 10 <= ideal * 12 && $(files) <= 8))
    remount_volume
    cmp expected mnt/file
}

# start CODE [DISK_SIZE]
start() {
    mkdir vol
    mount -t tmpfs -o "size=${2:-16g}" tmpfs vol # syncs cost nothing there
    new_volume vol --code "$1" -k 3
    mount_volume
}

rewrite() {
    local i size=4M times=6
    [[ ! ${SOAK:-} ]] || size=16M times=100
    start "$1"
    random_file expected "$size"
    for ((i = 0; i < times; i++)); do
        dd if=expected of=mnt/file bs=1M conv=fsync status=none
    done
    is_reclaimed
}

# A short run starts from a file as long as a whole one would have made it.
append() {
    local skipped=1920
    [[ ! ${SOAK:-} ]] || skipped=0
    start "$@"
    random_file expected 2000k
    head -c "${skipped}k" expected >mnt/file
    dd if=expected of=mnt/file bs=1k skip="$skipped" oflag=append,sync conv=notrunc status=none
    is_reclaimed
}

test_rewrite_msr() {
    rewrite msr
}

test_rewrite_mbr() {
    rewrite mbr
}

test_rewrite_rs() {
    rewrite rs
}

test_append_msr() {
    append msr
}

test_append_mbr() {
    append mbr
}

test_append_rs() {
    append rs
}

test_append_on_a_small_disk() {
    append msr 1g
}

# No segment dies whole, so only copying can free anything.
test_scattered_overwrites() {
    local i
    start msr
    random_file expected 2000k
    for ((i = 0; i < 8; i++)); do
        dd if=expected of=mnt/file bs=64k skip="$i" seek="$i" conv=notrunc,fsync status=none
    done
    is_reclaimed
}

test_short_mounts_leave_no_pile() {
    local i
    start rs
    random_file expected 2000k
    cp expected mnt/file
    for ((i = 0; i < 20; i++)); do
        dd if=expected of=mnt/file bs=1k count=1 skip="$i" seek="$i" conv=notrunc status=none
        remount_volume
    done
    (($(find vol/backends/0 -name 'segment-*' | wc -l) <= 17))
    cmp expected mnt/file
}

run_tests "$@"
