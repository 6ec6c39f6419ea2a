#!/bin/bash
# `make bench`: mpirfs beside its peers and the physical limits. It needs 66 GiB under $TMPDIR,
# 30 GiB without the part `huge`, and 12 GiB without `size` as well.
#
#     ONLY='small cold'   runs just those parts
#     PEERS=gocryptfs     compares with just those
#     REPEATS=5           samples for each median (3)
#     PLOT=FILE           also draws round time against volume size, as SVG
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

# shellcheck source=tests/bench/large.bash
. "$(dirname "$0")/large.bash"
# shellcheck source=tests/bench/hints.bash
. "$(dirname "$0")/hints.bash"

PARTS='scan small gather verify batch cold write fsync repair ssh far memory disk random codes fairness
       passes scattered mounts hints size files huge'

# The kernels that this CPU has, best first.
kernels() {
    "$TOOLS/bench-scan" 128 1 | sed -n 's/^scan.d2.lanes4.\([^ ]*\) .*/\1/p' | grep -v -e peer -e unmapped
}

bench_scan() {
    local name value ours
    heading "A node's answer on one core, in GB/s of share"
    "$TOOLS/bench-scan" 1024 7 >scan
    while read -r name value; do
        echo "$value" >"samples/$name"
        figure "$name" "$value" ''
    done <scan
    sort -g samples/scan.d2.lanes4.peer-* | tail -n 1 >samples/isal
    ours=scan.d2.lanes4.$(kernels | sed -n 1p)
    target "d=2 / a plain read" "$(ratio "$ours" read)" '>= 0.8'
    target "d=2 / ISA-L at its best" "$(ratio "$ours" isal)" '>= 1.6'
}

bench_small() {
    local i
    heading "One uncached small file"
    for ((i = 0; i < REPEATS; i++)); do
        chill mpirfs
        io memory mpirfs.store/backends/*/segment-* >>samples/memory
        io fresh mpirfs.store/backends/*/segment-* >>samples/fresh
        small_reads small mpirfs
        unmount_system mpirfs
    done
    show "all backend bytes from memory, on all cores" memory
    show "the same, from a new mapping" fresh
    show "the first round after mounting" small-first
    show "a later round" small
    target "a later round / memory" "$(ratio small memory)" '<= 1.5'
}

bench_gather() {
    local i before window shared=0
    heading "Gathering"
    chill mpirfs
    for ((i = 0; i < 20; i++)); do
        before=$(counter rounds mpirfs)
        cat "mpirfs/scattered/$((100 + 5 * i))" >one &
        cat "mpirfs/scattered/$((250 + 5 * i))" >other
        wait $!
        cmp one "data/scattered/$((100 + 5 * i))"
        cmp other "data/scattered/$((250 + 5 * i))"
        shared=$((shared + ($(counter rounds mpirfs) == before + 1)))
    done
    unmount_system mpirfs
    target "of 20 tries, cat a & cat b share a round in" "$shared" '>= 19'
    for ((i = 0; i < REPEATS; i++)); do
        for window in 50 0; do
            chill mpirfs -o "window=$window"
            small_reads "window-$window" mpirfs
            unmount_system mpirfs
        done
    done
    show "a lone small file" window-50
    show "the same with window=0" window-0
    target "with gathering / without" "$(ratio window-50 window-0)" '<= 1.2'
}

# A round with verify_all keeps 96 MiB of neighbours, so its two files lie further apart than that.
bench_verify() {
    local i option
    heading "Checking every record in every round"
    for ((i = 0; i < REPEATS; i++)); do
        for option in rw verify_all; do
            chill mpirfs -o "$option"
            io serial mpirfs/scattered/100 >/dev/null
            io serial mpirfs/scattered/250 >>"samples/option-$option"
            cmp {mpirfs,data}/scattered/250
            same "$(counter rounds mpirfs)" 2
            unmount_system mpirfs
        done
    done
    show "a small file" option-rw
    show "the same with verify_all" option-verify_all
    figure "verify_all / queries" "$(ratio option-verify_all option-rw)" ''
}

bench_batch() {
    local how i files=()
    heading "64 scattered small files"
    for ((i = 100; i < 356; i += 4)); do files+=("mpirfs/scattered/$i"); done
    for ((i = 0; i < REPEATS; i++)); do
        for how in serial together; do
            chill mpirfs
            io serial mpirfs/scattered/102 >/dev/null
            io "$how" "${files[@]}" >>"samples/$how"
            same "$(cat "${files[@]}" | sha256sum)" "$(cat "${files[@]/#mpirfs/data}" | sha256sum)"
            unmount_system mpirfs
        done
    done
    show "one at a time" serial
    show "opened together" together
    target "one at a time / together" "$(ratio serial together)" '>= 5'
}

archive() {
    tar -C "$1" -c tree | wc -c >"$1.length"
}

concatenate() {
    cat "$1"/tree/linux/*.h >"$1.headers"
}

stat_all() {
    find "$1/tree" -printf '%s %T@\n' >/dev/null
}

list_all() {
    ls -lR "$1/tree" >/dev/null
}

read_cold_and_warm() {
    local rounds
    chill "$1"
    io serial "$1/large" >>"samples/large-$1"
    if [[ $1 == mpirfs ]]; then counter rounds mpirfs >>samples/large-rounds; fi
    cmp "$1/large" data/large
    unmount_system "$1"

    chill "$1"
    sample "cat-$1" concatenate "$1"
    if [[ $1 == mpirfs ]]; then counter rounds mpirfs >>samples/cat-rounds; fi
    cat data/tree/linux/*.h | cmp - "$1.headers"
    unmount_system "$1"

    chill "$1"
    sample "tar-$1" archive "$1"
    if [[ $1 == mpirfs ]]; then rounds=$(counter rounds mpirfs | tee -a samples/tar-rounds); fi
    sample "warm-$1" archive "$1"
    sample "stat-$1" stat_all "$1"
    sample "list-$1" list_all "$1"
    if [[ $1 == mpirfs ]]; then same "$(counter rounds mpirfs)" "$rounds"; fi
    diff -r --no-dereference "$1/tree" data/tree
    unmount_system "$1"
}

# each FUNCTION: REPEATS times for every system, taking turns.
each() {
    local i system
    for ((i = 0; i < REPEATS; i++)); do
        for system in "${SYSTEMS[@]}"; do "$1" "$system"; done
    done
}

bench_cold() {
    heading "Reading"
    each read_cold_and_warm
    compare "cold 512 MiB file" large '<= 1.5'
    figure "cold 512 MiB file: rounds" "$(median large-rounds)" ''
    compare "cold tar -c" tar '<= 1'
    figure "cold tar -c: rounds" "$(median tar-rounds)" ''
    compare "cold cat linux/*.h" cat '<= 1'
    figure "cold cat linux/*.h: rounds" "$(median cat-rounds)" ''
    compare "warm tar -c" warm '<= 1'
    compare "warm stat" stat '<= 1'
    compare "warm ls -lR" list '<= 1'
}

# `sync` alone reaches no FUSE daemon, and a directory's fsync does not flush a peer's store.
extract() {
    tar -C "$1/new" -xf tree.tar
    sync "$1/new"
    sync -f "$1.store"
}

write_once() {
    chill "$1"
    mkdir "$1/new"
    sample "extract-$1" extract "$1"
    wake_memory
    sample "write-$1" dd if=data/large of="$1/new/large" bs=1M conv=fsync status=none
    io fsync "$1/new/appends" 50 >>"samples/fsync-$1"
    unmount_system "$1"
    mount_system "$1"
    diff -r --no-dereference "$1/new/tree" data/tree
    cmp "$1/new/large" data/large
    rm -r "$1/new"
    if [[ $1 == mpirfs ]]; then mpirfs compact mpirfs >/dev/null; fi
    unmount_system "$1"
    if [[ $1 == mpirfs ]]; then
        sync
        wake_memory
        io shares 171 mpirfs.store/backends/* >>samples/write-plain
        rm mpirfs.store/backends/*/plain
    fi
}

bench_write() {
    heading "Writing"
    each write_once
    compare "tar -x, then sync" extract '<= 0.5'
    compare "512 MiB with fsync" write
    show "3.33 x 512 MiB straight to the backends" write-plain
    target "512 MiB with fsync: mpirfs / straight" "$(ratio write-mpirfs write-plain)" '<= 1.3'
    compare "1 KiB append with fsync" fsync
}

# count_commits: a commit's name has its sequence, which each mount starts afresh.
count_commits() {
    local names=(synced/backends/0/commit-*)
    echo $((16#$(cut -d- -f3 <<<"${names[-1]}")))
}

# On a new volume each time: ext4 is slow to reuse the inodes that an earlier sweep has freed.
bench_fsync() {
    local i j before writers
    heading "A 1 KiB append with fsync"
    for ((i = 0; i < 3 * REPEATS; i++)); do
        mkdir -p "plain$i"/{0..9}
        io durable 50 "plain$i"/* >>samples/durable
        new_volume synced
        mount_volume synced mnt
        io fsync mnt/first 1 >/dev/null
        io fsync mnt/alone 50 >>samples/fsync-alone
        before=$(count_commits) writers=()
        for j in {1..8}; do
            io fsync "mnt/$j" 25 >/dev/null &
            writers+=($!)
        done
        wait "${writers[@]}"
        calculate "200 / ($(count_commits) - $before)" >>samples/fsync-shared
        unmount_volume mnt
        mv synced "synced$i"
    done
    show "two durable small writes in a row, on all backends at once" durable
    show "fsync" fsync-alone
    target "fsync / those" "$(ratio fsync-alone durable)" '<= 1.5'
    figure "calls that share a commit, with eight writers" "$(median fsync-shared)" ''
}

# far_steps MILLISECONDS: times each step on new nodes that are a round trip of that long away.
far_steps() {
    local i MPIRFS_RSH
    export MPIRFS_RSH="$TOOLS/lag 0 $MPIRFS"
    new_volume far "ssh://node0$PWD/far0" "ssh://node1$PWD/far1" "ssh://node2$PWD/far2" 2>/dev/null
    mount_volume far mnt
    # Only beside a large catalog does the chain grow long before a snapshot replaces it.
    mkdir mnt/names
    seq -f 'mnt/names/%0200g' 50000 | xargs touch
    remount_volume far mnt
    for i in {1..200}; do io fsync "mnt/$i" 1 >/dev/null; done
    unmount_volume mnt
    (($(find far0 -name 'commit-*' | wc -l) >= 200)) || fail "the chain is short"

    MPIRFS_RSH="$TOOLS/lag $1 $MPIRFS"
    sample "mount-$1" mount_volume far mnt
    io fsync mnt/appends 1 >/dev/null
    io fsync mnt/appends 10 >"samples/fsync-$1"
    sample "umount-$1" unmount_volume mnt
    sample "check-$1" mpirfs check far >/dev/null
    rm far1/*
    sample "repair-$1" mpirfs repair far >/dev/null
    rm -r far far[012]
}

bench_far() {
    local step
    heading "Round trips to three nodes, with 200 commits in the chain"
    far_steps 0
    far_steps 400
    for step in mount:12 fsync:2.5 umount:12 check:20 repair:40; do
        target "${step%:*}" \
            "$(calculate "($(median "${step%:*}-400") - $(median "${step%:*}-0")) / 0.4")" \
            "<= ${step#*:}"
    done
}

bench_repair() {
    local i before backends=mpirfs.store/backends
    heading "Repair of one backend"
    before=$(fingerprint "$backends"/9/segment-*)
    for ((i = 0; i < REPEATS; i++)); do
        rm "$backends"/9/*
        sync
        wake_memory
        io rebuild "$backends"/9 "$backends"/[0-3]/segment-* >>samples/repair-plain
        rm "$backends"/9/plain
        sync
        wake_memory
        sample repair mpirfs repair mpirfs.store >/dev/null
        same "$(fingerprint "$backends"/9/segment-*)" "$before"
    done
    show "reading four shares and writing one" repair-plain
    show "mpirfs repair, with its checks of all ten" repair
    target "repair / plain" "$(ratio repair repair-plain)" '<= 2'
}

# The same directories, reached through sshd.
bench_ssh() {
    local i locations=()
    heading "Ten ssh nodes on loopback"
    start_sshd
    for i in {0..9}; do locations+=("ssh://node$i$PWD/mpirfs.store/backends/$i"); done
    mpirfs attach remote "${locations[@]}" >/dev/null
    for ((i = 0; i < REPEATS; i++)); do
        ((i == 0)) || unmount_volume
        chill mpirfs
        small_reads local mpirfs
        unmount_system mpirfs
        mount_volume remote mnt
        small_reads remote mnt
    done
    show "a small file from directories" local
    show "a small file from nodes" remote
    target "nodes / directories" "$(ratio remote local)" '<= 1.5'

    PIDS=$(for i in $(pgrep -x mpirfs); do
        if grep -qF "$PWD/mpirfs.store" "/proc/$i/maps"; then echo "$i"; fi
    done)
    target "MiB of anonymous memory in serve, while streaming" \
        "$(peak_memory sample remote-large cmp mnt/large data/large)" '<= 64'
    show "the 512 MiB file from nodes" remote-large
    unmount_volume
    unset MPIRFS_RSH
}

bench_memory() {
    heading "Anonymous memory while streaming ten times the cache, in MiB"
    chill mpirfs -o cache=48M
    target "cache=48M, reading" "$(PIDS=$(counter pid mpirfs) peak_memory cmp mpirfs/large data/large)" '<= 304'
    unmount_system mpirfs
    chill mpirfs -o cache=48M
    target "cache=48M, writing" "$(PIDS=$(counter pid mpirfs) peak_memory cp data/large mpirfs/copy)" '<= 304'
    rm mpirfs/copy
    unmount_system mpirfs
}

bench_disk() {
    local i
    heading "Shares that are not in the page cache"
    for ((i = 0; i < REPEATS; i++)); do
        io evict mpirfs.store/backends/*/segment-* >/dev/null
        wake_memory
        io serial mpirfs.store/backends/*/segment-* >>samples/disk-plain
        io evict mpirfs.store/backends/*/segment-* >/dev/null
        wake_memory
        mount_system mpirfs
        small_reads disk mpirfs 0
        unmount_system mpirfs
    done
    show "reading them from the disk" disk-plain
    show "a round" disk-first
    figure "a round / reading" "$(ratio disk-first disk-plain)" ''
}

read_at_random() {
    chill "$1"
    io random "$1/large" 30 >>"samples/random-$1"
    unmount_system "$1"
}

bench_random() {
    heading "Random reads"
    each read_at_random
    compare "4 KiB of the cold 512 MiB file" random
}

bench_codes() {
    local kernel
    heading "A small file with other kernels and codes"
    for kernel in $(kernels); do
        MPIRFS_KERNEL=$kernel chill mpirfs
        small_reads "kernel-$kernel" mpirfs
        unmount_system mpirfs
        show "$kernel" "kernel-$kernel"
    done
    new_volume mbr --code mbr -n 9 -k 3
    mount_volume mbr mnt
    populate mnt
    remount_volume mbr mnt
    small_reads mbr mnt
    io memory mbr/backends/*/segment-* >samples/mbr-memory
    show "MBR, n=9 k=3 r=3" mbr
    figure "MBR: a round / memory" "$(ratio mbr mbr-memory)" ''
    unmount_volume
    rm -r mbr
}

bench_fairness() {
    local i stream
    heading "A small file during a long stream"
    for ((i = 0; i < REPEATS; i++)); do
        chill mpirfs
        small_reads quiet mpirfs 1
        io serial mpirfs/large >/dev/null &
        stream=$!
        sleep 0.4
        io serial mpirfs/scattered/300 >>samples/crowded
        kill -0 "$stream" || fail "the stream ended too soon to be in the way"
        wait "$stream"
        unmount_system mpirfs
    done
    show "alone" quiet
    show "during the stream" crowded
    target "during the stream / alone" "$(ratio crowded quiet)" '<= 3'
}

# grow TIMES: adds that many files of 400 MiB to mnt/stream.
grow() {
    local i
    for ((i = 0; i < $1; i++)); do
        wake_memory
        head -c 400M data/large
    done >>mnt/stream
}

mount_and_measure() {
    local i
    for ((i = 0; i < REPEATS; i++)); do
        unmount_volume
        sample "mount-$1" mount_volume growing mnt
    done
    awk '/RssAnon/ { print $2 * 1024 }' "/proc/$(counter pid)/status" >"samples/resident-$1"
}

bench_size() {
    local parts held=0
    heading "Ten times the data"
    need_space 20
    new_volume growing
    mount_volume growing mnt
    mkdir mnt/scattered
    cp data/scattered/1[0-2]?* mnt/scattered/
    for parts in 1 2 4 7 10; do
        grow $((parts - held))
        held=$parts
        mount_and_measure "$parts"
        sync
        small_reads "round-$parts" mnt 5
        io memory growing/backends/*/segment-* >"samples/memory-$parts"
        echo "$(calculate "$(counter live_bytes) / 2^30") $(median "round-$parts") $(median "memory-$parts")" >>points
        show "a round at $(calculate "$(counter live_bytes) / 2^30" | cut -c1-4) GiB" "round-$parts"
    done
    target "growth of round time" "$(ratio round-10 round-1)" '<= 11'
    figure "growth of the time to read all from memory" "$(ratio memory-10 memory-1)" ''
    target "growth of mount time" "$(ratio mount-10 mount-1)" '<= 11'
    target "growth of memory" "$(ratio resident-10 resident-1)" '<= 11'
    target "MiB of anonymous memory, streaming 2.7 GiB with cache=256M" \
        "$(PIDS=$(counter pid) peak_memory cmp -n 2800M mnt/stream <(grow_pattern))" '<= 512'
    if [[ ${PLOT:-} ]]; then awk -f "$REPO/tests/bench/plot.awk" points >"$PLOT"; fi
    unmount_volume
    rm -r growing
}

grow_pattern() {
    while head -c 400M data/large; do :; done
}

bench_files() {
    local files
    heading "Ten times the files"
    for files in 100000 1000000; do
        new_volume growing
        mount_volume growing mnt
        io files mnt "$files" >"samples/make-$files"
        mount_and_measure "$files"
        io serial mnt/directory-0000/file-0000001.txt >/dev/null
        io serial mnt/directory-0099/file-0099999.txt >"samples/round-$files"
        same "$(find mnt -type f | wc -l)" "$files"
        show "making $files files" "make-$files"
        show "mounting them" "mount-$files"
        show "a round" "round-$files"
        unmount_volume
        rm -r growing
    done
    target "growth of round time" "$(ratio round-1000000 round-100000)" '<= 11'
    target "growth of mount time" "$(ratio mount-1000000 mount-100000)" '<= 11'
    target "growth of memory" "$(ratio resident-1000000 resident-100000)" '<= 11'
    target "bytes of memory per file" "$(calculate "$(median resident-1000000) / 1e6")" '<= 500'
}

test_bench() {
    local system part
    echo "$(mpirfs --version); $(nproc) cores of $(sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1)" >&9
    need_space 12
    mkdir samples
    make_data
    for system in "${SYSTEMS[@]}"; do
        create_system "$system"
        mount_system "$system"
        populate "$system"
        unmount_system "$system"
    done
    for part in ${ONLY:-$PARTS}; do "bench_$part"; done
}

if ((EUID != 0)); then exec sudo --preserve-env=MPIRFS,ONLY,PEERS,REPEATS,PLOT,TMPDIR "$0"; fi
if [[ ${PLOT:-} ]]; then PLOT=$(realpath -m "$PLOT"); fi
run_tests test_bench 9>&1
