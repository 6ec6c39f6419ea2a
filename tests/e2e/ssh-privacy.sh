#!/bin/bash
# What nodes can learn from their streams, and what they can gain by lying.
# limit: 900
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"
source "$(dirname "$0")/nodes.bash"

# Twelve small files, each in the middle of its twelfth of the log. Their sizes are of one class.
spread_files() {
    local i size
    mkdir files
    for i in {10..21}; do
        size=$((i % 2 ? 100 : 250000))
        random_file "files/$i-a" $((600000 - size / 2))
        random_file "files/$i-file" "$size"
        random_file "files/$i-z" $((600000 - size / 2))
    done
}

# Every message to every node, by size. Polls are left out, since they follow the clock.
sizes() {
    awk '$2 != 3 { print FILENAME, $2, $3, $4 }' tap/*.log
}

# read_file NUMBER
read_file() {
    cmp "files/$1-file" "mnt/$1-file"
}

# Reads each file in a scattered order, which goes to ./order. All must look alike to each node.
read_all_alike() {
    local i node rounds
    record up
    printf '%s\n' 15 10 21 12 19 16 11 18 13 20 17 14 >order
    for i in $(<order); do
        record log
        read_file "$i"
        sizes >"sizes-$i"
        same "$(wc -l <"sizes-$i")" 10
        cmp sizes-15 "sizes-$i"
    done
    for node in tap/*.up; do
        rounds=$("$TOOLS/eavesdrop" public "$node" | uniq -c | awk '{ print $1 }')
        same "$rounds" 12
    done
}

test_one_node_learns_nothing_and_two_learn_the_file() {
    start_tapped_sshd
    spread_files
    stocked_volume
    mount_volume vol mnt -o ro
    read_all_alike
    "$TOOLS/eavesdrop" alone tap/*.up

    expect 1 'not uniform jointly' "$TOOLS/eavesdrop" pairs tap/*.up
    "$TOOLS/eavesdrop" unmask tap/node{0,9}.up | awk '{ print 10 + int($1 * 12 / 1000) }' >guesses
    diff order guesses
}

test_no_pair_learns_anything_with_collusion_2() {
    start_tapped_sshd
    spread_files
    stocked_volume --collusion 2
    mount_volume vol mnt -o ro
    read_all_alike
    "$TOOLS/eavesdrop" pairs tap/*.up
    same "$("$TOOLS/eavesdrop" unmask tap/node{0,9}.up | uniq)" hidden
}

test_init_warns_of_nodes_on_one_host() {
    start_sshd
    expect 0 '2 nodes are on the host node0.*collusion' \
        mpirfs init --kdf-cost 4 one "ssh://node0$PWD/"{a,b} c{1..8}
    expect 0 Created mpirfs init --kdf-cost 4 --collusion 2 two "ssh://node0$PWD/"{d,e} f{1..8}
    same "$(<"$ERR")" ''
}

# sizes_of FILE OPTIONS: of the messages that fetching it causes.
sizes_of() {
    mount_volume vol mnt -o "$2"
    record log
    mpirfs fetch "mnt/$1" >/dev/null
    sizes
    unmount_volume
}

test_min_round_makes_larger_reads_alike() {
    start_tapped_sshd
    mkdir files
    random_file files/large 2M
    random_file files/padding 6M
    random_file files/small 100
    stocked_volume
    keep_nodes 0 0
    sizes_of large ro >one
    sizes_of small ro >other
    refute cmp -s one other
    sizes_of large ro,min_round=3M >one
    sizes_of small ro,min_round=3M >other
    cmp one other
}

is_punctual() {
    "$TOOLS/eavesdrop" ticks 200 tap/node0.log >count
    [[ $(jq '.punctual >= 6' count) == true ]]
}

# watch_ticks: rounds come a period apart, and never more often. Prints their distinct sizes.
watch_ticks() {
    record log
    eventually is_punctual
    holds '.rounds <= .ticks + 1' count # a round that was late may precede the first tick
    sizes | sort -u
}

test_cover_makes_idle_and_busy_alike() {
    start_tapped_sshd
    spread_files
    stocked_volume
    keep_nodes 0 1
    mount_volume vol mnt -o cover=200,cache=1M
    record up
    watch_ticks >idle
    same "$(wc -l <idle)" 2

    local readers=() i
    for i in {10..13}; do
        while dd if="mnt/$i-a" of=/dev/null bs=1M iflag=direct status=none; do :; done &
        readers+=($!)
    done
    watch_ticks >busy
    read_file 21
    sizes | sort -u | cmp idle -
    cmp idle busy
    "$TOOLS/eavesdrop" alone tap/node0.up
    kill "${readers[@]}" # fails if they gave up
}

# catch_liar CONDUCT NUMBER...: node 6 lies while those files are read. Prints what the nodes saw.
catch_liar() {
    local i
    echo "$1" >tap/node6.conduct
    mount_logged -o ro
    record log
    for i in "${@:2}"; do read_file "$i"; done
    sizes
    logged 'backend 6 gave a wrong answer'
    same "$(counter 'backends | map(select(.state != "ok").index) | join(" ")')" 6

    record log
    read_file 16
    same "$(sizes | cut -d' ' -f1 | tr -dc 0-9)" 57
    unmount_volume
    wait $!
}

test_a_node_that_lies_always_or_sometimes() {
    start_tapped_sshd
    spread_files
    stocked_volume
    keep_nodes 5 7
    catch_liar lie 11 >one
    catch_liar lie 20 >other
    cmp one other
    catch_liar 'sometimes 3' 10 13 21 >one
    catch_liar 'sometimes 3' 19 14 11 >other
    cmp one other
}

# A file of 100 bytes cannot lie in both lane 0 and lane 2, so one of those holds only filler.
test_a_node_that_lies_in_filler() {
    start_tapped_sshd
    spread_files
    stocked_volume
    keep_nodes 5 7
    catch_liar 'lane 0' 11 >one
    catch_liar 'lane 2' 11 >other
    cmp one other
    catch_liar 'lane 2' 20 >other
    cmp one other
}

run_tests "$@"
