#!/bin/bash
# Reads of more than the cache holds: the spill, the disk cache, and scattered files.
# long builds: tsan
# shellcheck disable=SC2046 # lists of locations
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"

# status_holds FILTER
status_holds() {
    expect 0 '' mpirfs status --json mnt
    holds "$1"
}

# volume_with SIZE [INIT_ARGUMENT...]: mnt/large, with a copy here, between two other files.
volume_with() {
    new_volume vol "${@:2}" 2>/dev/null
    mount_volume
    random_file mnt/before 5M
    random_file large "$1"
    cp large mnt
    random_file mnt/after "${AFTER:-5M}"
    unmount_volume
}

# The daemon's nameless file.
spill_file() {
    find "/proc/$(counter pid)/fd" -lname "$XDG_CACHE_HOME/mpirfs/*(deleted)"
}

test_four_caches_take_one_pass_by_fetch_and_four_by_cat() {
    volume_with 64M
    mount_volume vol mnt -o cache=16M
    mpirfs fetch mnt/large
    cmp large mnt/large
    status_holds '.rounds == 1 and .scanned_bytes < 1.02 * .live_bytes and .spill_bytes > 64e6'
    remount_volume vol mnt -o cache=16M
    cmp large mnt/large
    status_holds '.rounds <= 4'
    remount_volume vol mnt -o cache=16M,spill=0
    expect 1 'spill=SIZE' mpirfs fetch mnt/large
    cmp large mnt/large
    status_holds '.rounds > 10 and .spill_size == 0'
    unmount_volume
    mpirfs cat -o cache=16M vol large | cmp large -
    same "$(find "$XDG_CACHE_HOME" -type f)" ''
}

test_a_damaged_spill_is_fetched_again() {
    volume_with 24M
    mount_volume vol mnt -o cache=6M
    mpirfs fetch mnt/large
    random_bytes 20M | dd of="$(spill_file)" bs=1M seek=8 conv=notrunc iflag=fullblock status=none
    cmp large mnt/large
    status_holds '.rounds > 1 and .rounds <= 5'
    remount_volume vol mnt -o cache=6M
    mpirfs fetch mnt/large
    truncate -s 1M "$(spill_file)"
    cmp large mnt/large
}

test_nodes_answer_slices_as_queries() {
    start_sshd
    AFTER=70M volume_with 24M $(nodes 0 3)
    mount_volume vol mnt -o cache=6M
    mpirfs fetch mnt/large
    cmp large mnt/large
    status_holds '.rounds == 1 and .streamed_bytes == 0 and .query_bytes > 0'
    mpirfs fetch mnt/after
    status_holds '.rounds == 2 and .streamed_bytes < 1.02 * .live_bytes and .streamed_bytes > 0'
}

test_a_tree_is_fetched_in_one_pass_and_walked_in_few() {
    local i
    new_volume
    mount_volume
    mkdir tree
    for i in {100..199}; do random_file "tree/$i" $((300 + i * 4))K; done
    tar -c --sort=name tree | tar -xC mnt
    remount_volume vol mnt -o cache=8M
    mpirfs fetch mnt/tree
    diff -r tree mnt/tree
    status_holds '.rounds == 1'
    remount_volume vol mnt -o cache=8M
    tar -C mnt -c tree | tar -d
    status_holds '.rounds <= 10'
}

# The link is slow enough for a round to take over a second.
test_reads_all_over_a_slow_volume_end_in_one_pass_for_all() {
    local i
    new_volume vol b0 b1 --code rs -k 1
    mount_volume
    for i in {1..12}; do
        random_file "s$i" 5000
        cp "s$i" mnt
        random_file "mnt/gap$i" 1M
    done
    unmount_volume
    sed -Ei "s|^backend (.) = .*|backend \\1 = ssh://node\\1$PWD/b\\1|" vol/config
    export MPIRFS_RSH="env LAG_RATE=10000 $TOOLS/lag 0 $MPIRFS"
    mount_volume vol mnt -o cache=1M,hints_only
    for i in {1..12}; do cmp "s$i" "mnt/s$i"; done
    status_holds '.rounds <= 7 and .spill_bytes >= .live_bytes'
}

test_a_cache_folder_that_is_full_read_only_or_missing_only_slows_reads() {
    local kind
    volume_with 24M
    mkdir small locked filling
    mount -t tmpfs -o size=64K tmpfs small
    mount -t tmpfs -o ro tmpfs locked
    for kind in small locked missing/altogether; do
        mount_volume vol mnt -o "cache=6M,disk_cache=1G,cache_dir=$kind" 2>"${kind%/*}.err"
        cmp large mnt/large
        unmount_volume
    done
    grep -q 'reads will be slower.*Read-only' locked.err
    grep -q 'reads will be slower.*cache_dir=DIR' missing.err

    mount -t tmpfs -o size=200M tmpfs filling
    mount_volume vol mnt -o cache=6M,cache_dir=filling
    refute cat /dev/zero >filling/all
    cmp large mnt/large
    status_holds '.spill_bytes == 0'
}

test_the_spill_is_given_up_when_others_fill_its_disk() {
    volume_with 16M
    mkdir disk
    mount -t tmpfs -o size=80M tmpfs disk
    mount_volume vol mnt -o cache=4M,cache_dir=disk
    mpirfs fetch mnt/large
    refute cat /dev/zero >disk/all
    has_no_spill() { (($(counter spill_bytes) == 0)); }
    eventually has_no_spill
    (($(df -k --output=avail disk | tail -n 1) > 16000))
}

test_what_fetch_has_fetched_needs_no_round() {
    local rounds
    AFTER=30M volume_with 20M
    mount_volume vol mnt -o cache=4M,spill=32M
    mpirfs fetch mnt/before
    mpirfs fetch mnt/before mnt/large
    rounds=$(counter rounds)
    cat mnt/before mnt/large >/dev/null
    same "$(counter rounds)" "$rounds"

    mkdir disk
    mount -t tmpfs -o size=200M tmpfs disk
    remount_volume vol mnt -o cache=4M,cache_dir=disk
    refute cat /dev/zero >disk/all
    expect 1 'another cache_dir=DIR' mpirfs fetch mnt/large
    status_holds '.rounds <= 1'
}

test_a_large_round_leaves_a_small_cache_its_files() {
    AFTER=30M volume_with 20M
    mount_volume vol mnt -o cache=16M,spill=32M
    random_file mnt/new 1M
    sync mnt/new
    mpirfs fetch mnt/large
    dd if=mnt/new of=/dev/null bs=64K iflag=direct status=none
    status_holds '.rounds == 1'
}

test_the_disk_cache_works_under_cover() {
    volume_with 200K
    mount_volume vol mnt -o cover=20,disk_cache=64M
    cmp large mnt/large
    remount_volume vol mnt -o disk_cache=64M
    cmp large mnt/large
    status_holds '.rounds == 0'
}

# A segment that outlasted the others would be the one that was read. The cache is on a stopped mount.
test_a_slow_disk_cache_does_not_hold_back_a_sweep() {
    local brake
    volume_with 200K
    new_volume other
    mount_volume other brake
    brake=$(counter pid brake)
    mount_volume vol mnt -o cover=20,disk_cache=64M,cache_dir=brake,timeout=2
    kill -STOP "$brake"
    eventually is_stopped "$brake"
    cmp large mnt/large
    sleep 0.6 # nothing shows that the write has begun
    rm -r mnt/*
    mpirfs compact mnt
    find vol/backends -name 'segment-*' >left
    kill -CONT "$brake"
    same "$(<left)" ''
}

test_the_disk_cache_forgets_what_the_backends_have() {
    local before
    volume_with 24M
    mount_volume vol mnt -o disk_cache=64M
    cmp large mnt/large
    remount_volume vol mnt -o disk_cache=64M
    before=$(stat -c %s "$XDG_CACHE_HOME"/mpirfs/*/index)
    rm mnt/*
    unmount_volume
    (($(stat -c %s "$XDG_CACHE_HOME"/mpirfs/*/index) < before / 100))
}

test_the_disk_cache_outlasts_the_mount() {
    local options=cache=6M,disk_cache=64M
    volume_with 24M
    mount_volume vol mnt -o "$options"
    yes 'a telling line' | head -c 300K >mnt/telling-name || true
    remount_volume vol mnt -o "$options"
    cat mnt/telling-name >telling
    remount_volume vol mnt -o "$options"
    cmp telling mnt/telling-name
    status_holds '.rounds == 0'
    cmp large mnt/large
    remount_volume vol mnt -o "$options"
    cmp large mnt/large
    status_holds '.rounds == 0 and .disk_cache_bytes > 24e6'

    refute grep -rqa telling "$XDG_CACHE_HOME"
    grep -q '^Signature: 8a477f597d28d172789f06886806bc55' "$XDG_CACHE_HOME"/mpirfs/*/CACHEDIR.TAG
    same "$(find "$XDG_CACHE_HOME/mpirfs" -perm /077)" ''
    random_file large 24M
    cp large mnt
    remount_volume vol mnt -o cache=6M,disk_cache=4M
    cmp large mnt/large
    (($(du -sb "$XDG_CACHE_HOME" | cut -f1) < 4 * 1024 * 1024 + 20000))
}

test_a_damaged_or_outdated_disk_cache_gives_no_wrong_byte() {
    local file options=cache=6M,disk_cache=16M
    volume_with 6M
    for file in records index; do
        mount_volume vol mnt -o "$options"
        cmp large mnt/large
        unmount_volume
        file=$(echo "$XDG_CACHE_HOME"/mpirfs/*/"$file")
        random_bytes "$(stat -c %s "$file")" >noise
        cat noise >"$file"
        mount_volume vol mnt -o "$options"
        cmp large mnt/large
        status_holds '.rounds > 0'
        unmount_volume
    done
    # The index that was saved last now names places that hold other records.
    mount_volume vol mnt -o "$options"
    cat mnt/before mnt/after >/dev/null
    crash_volume
    mount_volume vol mnt -o "$options"
    cmp large mnt/large
}

test_a_cache_folder_in_a_backend_is_refused() {
    volume_with 1M
    expect 1 'inside the backend' mount_volume vol mnt -o cache_dir=vol/backends/3/cache
    expect 2 'cache_dir needs' mount_volume vol mnt -o cache_dir=
    expect 2 'spill' mount_volume vol mnt -o spill=lots
}

test_a_mount_may_cover_its_own_cache_folder() {
    volume_with 24M
    mount_volume vol mnt -o cache=6M,disk_cache=64M,cache_dir=mnt/cache
    cmp large mnt/large
    same "$(ls mnt)" $'after\nbefore\nlarge'
    remount_volume vol mnt -o cache=6M,disk_cache=64M,cache_dir=mnt/cache 2>/dev/null
    cmp large mnt/large
    status_holds '.rounds == 0'
}

# scatter FILE: copies it to mnt in shuffled pieces of 64 KiB.
scatter() {
    local count=$(($(stat -c %s "$1") / 65536)) piece
    for piece in $(random_below "$count" "$count"); do
        dd if="$1" of="mnt/$1" bs=64K skip="$piece" seek="$piece" count=1 conv=notrunc status=none
    done
}

# fetched FILE: the bytes of records that reading it costs.
fetched() {
    mount_volume vol mnt -o cache=4M
    cmp "$1" "mnt/$1"
    counter record_bytes
    unmount_volume
}

test_compact_puts_a_scattered_file_in_order() {
    local before after
    new_volume
    mount_volume
    random_file image 12M
    scatter image
    cp image mnt/whole
    cp image whole
    unmount_volume
    (($(fetched image) <= 20 * 12 << 20))
    mpirfs compact vol
    (($(fetched image) <= $(fetched whole) * 5 / 4))
    before=$(find vol/backends/0 -name 'segment-*' -size +3M | sort)
    mpirfs compact vol
    after=$(find vol/backends/0 -name 'segment-*' -size +3M | sort)
    same "$after" "$before"
    mpirfs check --full vol
}

# compaction_cost COMMAND...: what compact reads, after that has run on a fresh copy of the volume.
compaction_cost() {
    local before
    rm -rf vol
    cp -a saved vol
    mount_volume vol mnt -o "$OPTIONS"
    "$@"
    before=$(mpirfs status --json mnt)
    mpirfs compact mnt >/dev/null
    mpirfs status --json mnt |
        jq -c --argjson old "$before" '[.rounds - $old.rounds, .record_bytes - $old.record_bytes]'
    cmp image mnt/image
    unmount_volume
}

test_compact_reads_the_same_whatever_is_cached() {
    local cold OPTIONS
    new_volume
    mount_volume
    random_file image 6M
    scatter image
    unmount_volume
    mv vol saved
    for OPTIONS in cache=4M cache=4M,spill=0 cache=64M; do
        cold=$(compaction_cost true)
        [[ $cold != '[0,0]' ]]
        same "$(compaction_cost cmp image mnt/image)" "$cold"
    done
}

test_a_scattered_file_waits_for_an_absent_backend() {
    new_volume
    mount_volume
    random_file image 2M
    scatter image
    unmount_volume
    mv vol/backends/9 away
    local before
    before=$(fingerprint vol/backends/0/segment-*)
    mpirfs compact vol || true
    same "$(fingerprint vol/backends/0/segment-*)" "$before"
}

# A stopped node holds the round up, so that it can be seen under way.
test_a_long_round_shows_its_progress_and_fetch_can_be_interrupted() {
    local node fetch status=0
    start_sshd
    volume_with 24M $(nodes 0 3)
    mount_volume vol mnt -o cache=6M
    mv large kept
    node=$(for pid in $(daemons); do find "/proc/$pid/fd" -lname "$PWD/b0" -printf "$pid\n"; done)
    kill -STOP "$node"
    : >typescript
    TERM=xterm script -qfec "echo \$\$ >fetcher; exec $MPIRFS fetch mnt/large" typescript >/dev/null &
    fetch=$!
    eventually grep -q '0% fetching' typescript
    kill -TERM "$(<fetcher)"
    wait "$fetch" || status=$?
    same "$status" 1
    grep -q interrupted typescript
    kill -CONT "$node"
    cmp kept mnt/large
    status_holds 'has("round_percent") | not'
}

run_tests "$@"
