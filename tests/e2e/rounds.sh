#!/bin/bash
# The main path, and how many rounds it takes.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

# scattered COUNT: small files mnt/s1... with a megabyte between each two, and copies here.
scattered() {
    local i
    for ((i = 1; i <= $1; i++)); do
        random_file "s$i" $((i * 7919 % 200000 + 1))
        cp "s$i" mnt/
        random_file "mnt/gap$i" 1M
    done
}

at_most() {
    (($1 <= $2)) || fail "$3 is $1, which is more than $2"
}

test_a_tree_and_a_large_file_come_back() {
    local tree=/usr/include/linux data stored
    new_volume
    mount_volume
    random_file large 64M
    cp -a "$tree" mnt/tree
    cp large mnt/a-telling-name
    remount_volume vol mnt -o cache=32M

    diff -r --no-dereference "$tree" mnt/tree
    at_most "$(counter rounds)" 10 "the tree's rounds"
    remount_volume vol mnt -o cache=32M
    cmp large mnt/a-telling-name
    at_most "$(counter rounds)" 10 "the large file's rounds"
    unmount_volume

    data=$(find "$tree" large -type f -printf '%s\n' | jq -s add)
    stored=$(find vol/backends -type f -printf '%s\n' | jq -s add)
    at_most "$stored" $((data * 115 * 10 / 300)) "the backends' size"
    refute grep -raqF -e a-telling-name -e netfilter -e '#define' -e 'SPDX-License' vol
    same "$(find vol | grep -c -e telling -e netfilter)" 0
}

test_two_files_opened_together_share_one_round() {
    new_volume
    mount_volume
    scattered 8
    remount_volume vol mnt -o window=10000
    exec 3<mnt/s1 4<mnt/s8
    same "$(counter rounds)" 0
    cmp s1 - <&3
    cmp s8 - <&4
    exec 3<&- 4<&-
    same "$(counter rounds)" 1
}

test_an_open_alone_fetches_when_the_window_closes() {
    new_volume
    mount_volume
    scattered 2
    remount_volume
    exec 3<mnt/s2
    eventually rounds_are 1
    cmp s2 - <&3
    exec 3<&-
    rounds_are 1
}

rounds_are() {
    [[ $(counter rounds) == "$1" ]]
}

test_fetch_takes_one_round() {
    local i
    new_volume
    mount_volume
    scattered 16
    remount_volume
    mpirfs fetch mnt/s*
    for i in {1..16}; do cmp "s$i" "mnt/s$i"; done
    rounds_are 1
    remount_volume vol mnt -o cache=4M,spill=0
    expect 1 'cache=SIZE' mpirfs fetch mnt
    rounds_are 0
}

test_a_fetch_that_fills_the_cache_stays_there() {
    local rounds
    new_volume
    mount_volume
    random_file mnt/before 8M
    random_file wanted 7800K
    cp wanted mnt/
    random_file mnt/after 8M
    remount_volume vol mnt -o cache=8M
    mpirfs fetch mnt/wanted
    rounds=$(counter rounds)
    cmp wanted mnt/wanted
    rounds_are "$rounds"
}

# A round has two places, and the two greedy readers always want smaller files.
test_no_reader_starves_under_cover() {
    local half block
    new_volume
    mount_volume
    scattered 1
    remount_volume vol mnt -o cover=50,cache=1M
    random_file mnt/haystack 32M
    sync mnt
    for half in 1 2; do
        while :; do
            for block in $(STREAM=$half random_below 4000 1000); do
                dd if=mnt/haystack bs=4K skip=$((block * half)) count=1 iflag=direct status=none
            done
        done >/dev/null &
    done
    timeout 60 cat mnt/gap1 >/dev/null
}

# With the daemon stopped, the readers are all under way before any is served.
test_parallel_readers_share_rounds() {
    local i pid readers=()
    new_volume
    mount_volume
    scattered 24
    remount_volume
    ls -l mnt >/dev/null
    pid=$(counter pid)
    kill -STOP "$pid"
    eventually is_stopped "$pid"
    for i in {1..24}; do
        cmp "s$i" "mnt/s$i" &
        readers+=($!)
    done
    for i in "${readers[@]}"; do eventually is_waiting "$i"; done
    kill -CONT "$pid"
    for i in "${readers[@]}"; do wait "$i"; done
    at_most "$(counter rounds)" 8 "the rounds of 24 readers"
}

# costs NUMERATOR DENOMINATOR FLAG...
costs() {
    rm -rf vol
    new_volume vol "${@:3}"
    mount_volume
    scattered 3
    remount_volume
    cmp s1 mnt/s1
    cat mnt/gap3 >/dev/null
    expect 0 '' mpirfs status --json mnt
    holds ".rounds > 0 and .answer_bytes * $2 == .record_bytes * $1 and (.cpop - $1 / $2 | fabs) < 1e-9"
    unmount_volume
}

test_downloads_cost_what_the_paper_says() {
    costs 5 3 --code msr -n 10 -k 3
    costs 2 1 --code msr -n 8 -k 3
    costs 9 4 --code mbr -n 9 -k 3 -r 3
    costs 3 2 --code rs -n 6 -k 2
}

test_reading_changes_no_backend() {
    local before
    new_volume
    mount_volume
    scattered 3
    unmount_volume
    before=$(find vol/backends -type f -printf '%p %s %A@ %T@ %C@\n' && find vol/backends -printf '%T@\n')
    mount_volume
    cat mnt/* >/dev/null
    sync mnt/s1
    unmount_volume
    same "$(find vol/backends -type f -printf '%p %s %A@ %T@ %C@\n' && find vol/backends -printf '%T@\n')" "$before"
}

test_cached_data_and_overwrites_cause_no_round() {
    new_volume
    mount_volume
    scattered 4
    remount_volume
    ls -lR mnt >/dev/null
    printf new | dd of=mnt/gap1 bs=1 seek=5001 conv=notrunc,fsync status=none
    echo more >>mnt/gap2
    truncate -s 70001 mnt/gap3
    sleep 0.2 # time itself is what is tested: a round would leave once its window had closed
    rounds_are 0
    cmp s4 mnt/s4
    cmp s4 mnt/s4
    rounds_are 1
}

test_streams_share_a_small_cache() {
    local i readers=()
    new_volume
    mount_volume
    for i in 1 2 3 4; do
        random_file "f$i" 12M
        cp "f$i" mnt/
    done
    remount_volume vol mnt -o cache=32M
    for i in 1 2 3 4; do
        cmp "f$i" "mnt/f$i" &
        readers+=($!)
    done
    for i in "${readers[@]}"; do wait "$i"; done
    at_most "$(counter rounds)" 30 "the rounds of four streams"
}

test_min_round_raises_the_lowest_rung() {
    new_volume
    mount_volume
    scattered 4
    remount_volume vol mnt -o min_round=2M
    cmp s1 mnt/s1
    same "$(counter record_bytes)" $((64 * 98304))
}

# twins SIZE: mnt/t0 to t3, with the bytes of ./twin, at different places in their records.
twins() {
    local i
    random_file twin "$1"
    for i in {0..3}; do
        cp twin "mnt/t$i"
        random_file "mnt/pad$i" $((24000 + 98288 * i))
    done
    unmount_volume
}

# alike OPTIONS COMMAND...: it costs the same on each twin, from a fresh mount. Prints its rounds.
alike() {
    local file
    for file in mnt/t{0..3}; do
        mount_volume vol mnt -o "$1"
        "${@:2}" "$file"
        mpirfs status --json mnt | jq -c '[.rounds, .record_bytes, .query_bytes, .answer_bytes]'
        unmount_volume
    done >costs
    same "$(sort -u costs)" "$(head -n 1 costs)"
    jq '.[0]' costs | uniq
}

test_a_file_that_was_written_among_others_costs_the_same() {
    local i piece
    new_volume
    mount_volume
    random_file twin 2900K
    cp twin mnt/t0
    cp twin mnt/t1
    for i in 2 3; do
        sync mnt/t0 # so that no commit falls in between
        for piece in {0..28}; do
            dd if=twin bs=100K skip="$piece" count=1 status=none >&3
            if ((piece % 4 == 0)); then head -c 200000 twin >"mnt/other$i-$piece"; fi
        done 3>"mnt/t$i"
    done
    random_file mnt/pad 40M
    unmount_volume
    alike rw cmp twin >/dev/null
}

read_directly() {
    dd if="$1" bs=1M iflag=direct status=none | cmp twin -
}

# The last page waits for the window that the others ask for, so no round is left under way.
read_mapped() {
    local offsets=(0 480000 590000 660000 750000 820000 890000 3099999)
    same "$("$TOOLS/touch-pages" "$1" "${offsets[@]}")" "$("$TOOLS/touch-pages" twin "${offsets[@]}")"
}

# With the kernel's read-ahead. The file ends just past the second window.
test_large_files_of_one_size_cost_the_same() {
    new_volume
    mount_volume
    twins 12700000
    same "$(alike rw cmp twin)" 3
    same "$(alike rw read_directly)" 2
    same "$(alike rw mpirfs fetch)" 1
}

test_mapped_files_of_one_size_cost_the_same() {
    new_volume
    mount_volume
    twins 3100000
    alike window=10000 read_mapped
}

# Time itself is what is tested: the pause outlasts the hint that such an open gives.
read_both_ends() {
    exec 3<>"$1"
    sleep 1.1
    dd bs=4K skip=21 iflag=direct status=none <&3 >/dev/null
    dd if="$1" of=/dev/null bs=4K count=1 iflag=direct status=none
    exec 3<&-
}

test_a_small_file_opened_for_writing_takes_one_round() {
    new_volume
    mount_volume
    twins 90000
    same "$(alike rw read_both_ends)" 1
}

test_verify_all_reads_whole_shares() {
    new_volume
    mount_volume
    scattered 2
    remount_volume vol mnt -o verify_all
    cmp s1 mnt/s1
    expect 0 '' mpirfs status --json mnt
    holds '.rounds == 1 and .query_bytes == 0 and .streamed_bytes >= .live_bytes'
}

run_tests "$@"
