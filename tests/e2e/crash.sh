#!/bin/bash
# kill -9 of a daemon. With SOAK set, it is killed 200 times under load rather than 6.
source "$(dirname "$0")/lib.sh"

# contents NUMBER: up to about 1 MiB that depends on it alone.
contents() {
    seq -f "$1 %.0f" $(($1 * 7919 % 50 * ($1 % 3 ? 20 : 2000)))
}

# Replaces 16 files in turn, as an editor does. A number is noted before and after each.
replace_files() {
    local i=$(($(<begun) + 1))
    while contents "$i" >mnt/new && echo "$i" >begun.new && mv begun.new begun &&
        mv mnt/new mnt/file$((i % 16)) && sync mnt && echo "$i" >acknowledged/$((i % 16)); do
        i=$((i + 1))
    done
}

# Appends lines that count up, and syncs each.
append_lines() {
    local i
    i=$(wc -l <mnt/lines)
    while i=$((i + 1)) && echo "$i" | dd of=mnt/lines oflag=append conv=notrunc,fsync; do
        echo "$i" >lines
    done
}

make_waste() {
    while head -c 2M /dev/zero >mnt/waste && mpirfs compact mnt; do :; done
}

verify() {
    local slot number lines
    for slot in acknowledged/*; do
        number=$(<"$slot")
        until contents "$number" | cmp -s - "mnt/file${slot#*/}"; do
            number=$((number + 16))
            ((number <= $(<begun))) || fail "file${slot#*/} is not version $(<"$slot") or later"
        done
    done
    lines=$(wc -l <mnt/lines)
    ((lines >= $(<lines)))
    seq "$lines" | cmp - mnt/lines
}

has_passed() {
    (($(<begun) > $1))
}

# kill_under_load CODE TIMES
kill_under_load() {
    local round pid load
    mkdir vol
    [[ ${SOAK:-} ]] || mount -t tmpfs tmpfs vol # more commits in a short run
    new_volume vol --code "$1"
    mount_volume
    mkdir acknowledged
    echo 0 | tee begun >lines
    touch mnt/lines
    sync mnt
    for ((round = 0; round < $2; round++)); do
        pid=$(counter pid)
        replace_files &>/dev/null &
        load=($!)
        append_lines &>/dev/null &
        load+=($!)
        make_waste &>/dev/null &
        load+=($!)
        eventually has_passed $(($(<begun) + 1))
        sleep "$(random_below 600)e-3" # the moment of the kill is what is tested
        kill -KILL "$pid"
        wait "${load[@]}"
        eventually has_ended "$pid"
        unmount_volume 2>/dev/null
        mount_volume # no lock is left, and no repair is needed
        verify
    done
    echo "$2 kills, $(<begun) files replaced, $(<lines) lines appended"
    unmount_volume
    mpirfs repair vol >/dev/null # the last commit may have reached only some backends
    expect 0 '' mpirfs check vol --full
}

test_kill_msr() {
    kill_under_load msr $((${SOAK:+98 + }2))
}

test_kill_mbr() {
    kill_under_load mbr $((${SOAK:+48 + }2))
}

test_kill_rs() {
    kill_under_load rs $((${SOAK:+48 + }2))
}

commits() {
    find vol/backends -name 'commit-*' | wc -l
}

has_commits() {
    (($(commits) >= $1))
}

# The file stays open and the writer keeps going, so only the timer can commit it. Time itself is
# what is tested: the writer's pauses are too short for the volume to seem idle.
test_unsynced_data_is_committed_unasked() {
    local before
    new_volume
    mount_volume
    before=$(commits)
    { while echo line; do sleep 0.1; done; } >mnt/file 2>/dev/null &
    eventually has_commits $((before + 10))
    kill -KILL "$(counter pid)"
    wait $!
    unmount_volume 2>/dev/null
    mount_volume
    same "$(head -n 1 mnt/file)" line
}

run_tests "$@"
