#!/bin/bash
# Reading with hints, on every kind of backend.
# long builds: tsan
# shellcheck disable=SC2046 # lists of locations
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"
source "$(dirname "$0")/nodes.bash"

OPTIONS=hints=16M

# stock [INIT_ARGUMENT...]: mnt/s1 to s20, with copies here, in 13 MiB.
stock() {
    local i
    new_volume vol "$@" 2>/dev/null
    mount_volume
    for i in {1..20}; do
        random_file "s$i" $((i * 801))
        cp "s$i" mnt
        random_file "mnt/gap$i" 640K
    done
    unmount_volume
}

hints_are() {
    [[ $(counter hints) == "$1" ]]
}

mount_ready() {
    mount_volume vol mnt -o "$OPTIONS${1:+,$1}"
    eventually hints_are ready
}

# status_holds FILTER
status_holds() {
    expect 0 '' mpirfs status --json mnt
    holds "$1"
}

read_all() {
    local i
    for i in $(random_below 20 20); do cmp "s$((i + 1))" "mnt/s$((i + 1))"; done
}

test_small_reads_need_no_round_and_write_no_backend() {
    local before
    stock
    before=$(fingerprint vol/backends)
    mount_ready
    read_all
    status_holds '.rounds == 0 and .hinted_reads == 40 and .hinted_bytes > 0 and .scanned_bytes == 0'
    expect 0 'Hints +ready' mpirfs status mnt
    remount_volume vol mnt -o "$OPTIONS"
    status_holds '.hints == "ready"'
    read_all
    status_holds '.rounds == 0'
    unmount_volume
    mpirfs cat -o "$OPTIONS" vol s7 | cmp s7 -
    same "$(fingerprint vol/backends)" "$before"
    (($(du -sb "$XDG_CACHE_HOME/mpirfs" | cut -f1) <= 16 << 20))
    grep -q '^Signature: ' "$XDG_CACHE_HOME"/mpirfs/*.hints/CACHEDIR.TAG
    mount_volume
    status_holds '.hints == "off" and .hinted_reads == 0'
}

test_the_tables_follow_writes_repair_and_replacement() {
    stock
    mount_ready cache=1M
    yes 'a telling line' | head -c 3M >telling || true
    cp telling mnt
    random_file s3 9000
    cp s3 mnt
    rm mnt/gap{1..8}
    mpirfs compact mnt
    rm vol/backends/0/*
    mpirfs repair mnt
    mpirfs repair --replace "1=$PWD/new" mnt
    remount_volume vol mnt -o "$OPTIONS"
    eventually hints_are ready
    read_all
    status_holds '.rounds == 0 and .state == "healthy"'
    cmp telling mnt/telling
    refute grep -rqa telling "$XDG_CACHE_HOME"
    mpirfs check --full mnt
}

test_after_a_kill_they_are_built_again() {
    stock
    mount_ready
    remount_volume vol mnt -o "$OPTIONS"
    cmp s1 mnt/s1
    crash_volume
    mount_ready
    status_holds '.hint_table_bytes >= .live_bytes'
    read_all
    status_holds '.rounds == 0'
}

test_nodes_serve_listed_records_and_hints_only_sends_no_query() {
    start_sshd
    stock $(nodes 0 3)
    mount_ready hints_only,cache=6M
    read_all
    status_holds '.rounds == 0 and .hinted_reads > 0'
    cat mnt/gap* >/dev/null
    mpirfs fetch mnt
    status_holds '.query_bytes == 0'
    remount_volume vol mnt -o hints_only
    cmp s1 mnt/s1
    status_holds '.rounds == 1 and .query_bytes == 0 and .streamed_bytes >= .live_bytes'
}

test_a_large_read_takes_a_pass() {
    stock
    mount_volume
    random_file large 24M
    cp large mnt
    unmount_volume
    mount_ready cache=6M
    mpirfs fetch mnt/large
    cmp large mnt/large
    status_holds '.rounds == 1 and .hinted_reads == 0'
    remount_volume vol mnt -o "$OPTIONS,cache=6M"
    tar -C mnt -c --exclude=large . | wc -c >length
    status_holds '.rounds > 0 and .hinted_reads < 300'
}

test_cover_spends_columns_on_an_idle_mount() {
    stock
    mount_ready cover=20
    spent() { (($(counter hinted_reads) >= 100)); }
    eventually spent
    cmp s5 mnt/s5
}

test_a_size_that_cannot_work_is_named() {
    stock
    expect 0 'hints=1M is too small.*works well with hints=32M' mount_volume vol mnt -o hints=1M
    cmp s1 mnt/s1
    status_holds '.hints == "off" and (.hints_detail | test("too small"))'
    unmount_volume
    mkdir small
    mount -t tmpfs -o size=4M tmpfs small
    expect 0 'hints=16M is .* more than the disk' mount_volume vol mnt -o "$OPTIONS,cache_dir=small"
    cmp s1 mnt/s1
    expect 0 'Hints +off: hints=16M' mpirfs status mnt
    unmount_volume
    expect 2 'verify_all' mount_volume vol mnt -o "$OPTIONS,verify_all"
    expect 2 'hints' mount_volume vol mnt -o hints=much
}

test_status_says_when_min_round_leaves_no_use_for_them() {
    stock
    mount_ready min_round=2M
    status_holds '.hints_detail | test("min_round")'
    expect 0 'not used' mpirfs status mnt
}

# With fewer than 2k backends there is no second set of sources, and whole segments are the way out.
test_a_node_that_lies_is_soon_left_out() {
    local before
    start_tapped_sshd
    stock $(nodes 0 3) --code rs -k 3
    mount_ready
    echo lie >tap/node0.conduct
    cmp s1 mnt/s1
    before=$(counter hinted_bytes)
    read_all
    status_holds ".rounds == 0 and .hinted_bytes - $before < 16e6 and .state != \"healthy\""
}

test_plan_says_what_a_size_buys() {
    expect 0 '' mpirfs plan --json --data 10G --hints 1G
    holds '.hints | .rows == 42 and .column_bytes > 2.5e6 and .column_bytes < 3e6'
    expect 0 'hints=4G' mpirfs plan --data 100G
    expect 2 'too small for 1.0 TiB' mpirfs plan --data 1T --hints 100M
    expect 2 'needs --data' mpirfs plan --hints 1G
}

test_status_suggests_hints_once_rounds_are_slow() {
    start_sshd
    stock $(nodes 0 2)
    mount_volume
    cmp s1 mnt/s1
    status_holds 'has("hints_suggested") | not'
    local node
    node=$(for pid in $(daemons); do find "/proc/$pid/fd" -lname "$PWD/b0" -printf "$pid\n"; done)
    kill -STOP "$node"
    cmp s9 mnt/s9 &
    sleep 1.3 # the length of the round is what is tested
    kill -CONT "$node"
    wait $!
    expect 0 'fast with -o hints=32M' mpirfs status mnt
}

# The server logs each read. One file is read again and again, and its place must not stand out.
test_an_sftp_server_sees_no_place_stand_out() {
    local mount i OPTIONS=hints=5M
    mkdir store remote
    stock store/{0,1,2} --code rs -k 1
    printf '#!/bin/sh\nexec /usr/lib/openssh/sftp-server -e -l DEBUG1 2>>%q\n' "$PWD/sftp.log" >server
    chmod +x server
    sshfs -f -o "ssh_command=$PWD/server,direct_io,no_readahead" "here:$PWD/store" remote &
    eventually is_mounted remote
    sed -Ei "s|^(backend . = ).*store/|\\1$PWD/remote/|" vol/config
    mount_ready
    unmount_volume
    : >sftp.log
    for mount in {1..4}; do
        mount_ready cache=1,window=0
        for i in {1..12}; do
            dd if=mnt/s7 bs=64K iflag=direct status=none | cmp s7 -
            random_file mnt/flush 1600K # pushes it out of the cache
            sync mnt/flush
        done
        status_holds '.rounds == 0 and .hinted_reads >= 24'
        unmount_volume
    done
    # Had the file been read directly, its place would have been asked for 48 times.
    sed -n 's/.* read "\(.*segment-.*\)" (handle [0-9]*) off \([0-9]*\) .*/\1 \2/p' sftp.log |
        sort | uniq -c | sort -rn | awk '{ print $1 }' >counts
    (($(wc -l <counts) > 500 && $(head -n 1 counts) < 20))
    echo "the most asked for after $mount mounts: $(head -n 5 counts | xargs)"
}

test_backends_on_rclone() {
    mkdir store remote
    stock store/{0..3}
    rclone --config /dev/null --cache-dir "$PWD/cache" mount "$PWD/store" remote &
    eventually is_mounted remote
    sed -Ei "s|^(backend . = ).*store/|\\1$PWD/remote/|" vol/config
    mount_ready
    read_all
    status_holds '.rounds == 0'
}

run_tests "$@"
