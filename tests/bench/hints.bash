# shellcheck shell=bash
# Reading with hints. Unless a row says otherwise, neither shares nor hints are in the page cache.

hints_are_ready() {
    [[ $(counter hints) == ready ]]
}

# mount_ready VOLUME OPTIONS
mount_ready() {
    mount_volume "$1" mnt -o "$2"
    until hints_are_ready; do sleep 0.1; done # a poll interval
}

# build_table NAME VOLUME SIZE: samples NAME-build, NAME-plain and NAME-memory.
build_table() {
    rm -rf "$XDG_CACHE_HOME"/mpirfs/*.hints
    evict_all "$2"
    io serial "$2"/backends/[012]/segment-* >>"samples/$1-plain"
    evict_all "$2"
    sample "$1-build" mount_ready "$2" "hints=$3"
    awk '/RssAnon/ { print $2 / 1024 }' "/proc/$(counter pid)/status" >>"samples/$1-memory"
    unmount_volume
}

# hinted_reads NAME VOLUME SIZE: samples NAME, and NAME-pieces for plain reads of as many pieces.
hinted_reads() {
    local i records
    evict_all "$2" "$XDG_CACHE_HOME"
    mount_ready "$2" "hints=$3"
    for ((i = 100; i < 356; i += 8)); do
        io serial "mnt/scattered/$i" >>"samples/$1"
        cmp "mnt/scattered/$i" "data/scattered/$i"
        sleep 0.1 # a user's pause, in which the next table gains its part
    done
    same "$(counter rounds)" 0
    same "$(counter hinted_reads)" 64
    records=$(($(counter hinted_bytes) / $(counter record_size) / 32))
    unmount_volume
    evict_all "$2"
    io pieces "$records" "$2"/backends/[012] >"samples/$1-pieces"
    show "a small file, with hints=$3" "$1"
    show "plain reads of as many pieces, $records from each of three shares" "$1-pieces"
    target "with hints / those" "$(ratio "$1" "$1-pieces")" '<= 3'
}

# report_build NAME
report_build() {
    show "the first table, from the start of the mount" "$1-build"
    target "that / reading three shares" "$(ratio "$1-build" "$1-plain")" '<= 1.5'
}

# A table of hints=128M serves 330 columns, and a small read takes two.
through_three_tables() {
    mount_ready mpirfs.store hints=128M,cache=32M
    PIDS=$(counter pid) peak_memory sample three-tables io random mnt/large 600 >memory.out
    (($(counter hinted_reads) > 3 * 330)) || fail "three tables were not used up"
    target "rounds in 600 random reads, through three tables" "$(counter rounds)" '<= 0'
    figure "each of those, with no pause and the shares cached" "$(head -n 1 memory.out)" s
    target "MiB of anonymous memory, with cache=32M" "$(tail -n 1 memory.out)" '<= 288'
    unmount_volume
    target "MiB on the client's disk" "$(du -sm "$XDG_CACHE_HOME"/mpirfs/*.hints | cut -f1)" '<= 128'
}

hints_over_sshfs() {
    local i before
    mount_remote sshfs
    mount_ready distant ro,hints=128M
    before=$(served)
    for ((i = 100; i < 356; i += 8)); do
        io serial "mnt/scattered/$i" >>samples/hinted-sshfs
        cmp "mnt/scattered/$i" "data/scattered/$i"
    done
    same "$(counter rounds)" 0
    sleep 1 # for the last read's part of the next table
    target "sshfs: % of the data for a small file, and its part of the next table" \
        "$(calculate "100 * ($(served) - $before) / 32 / $(counter live_bytes)")" '<= 2'
    show "sshfs: its time" hinted-sshfs
    unmount_volume
    unmount_remote
}

# Hints have caught up when the mount ends, so that is timed too.
write_and_unmount() {
    dd if=data/large of=mnt/new bs=1M conv=fsync status=none
    unmount_volume
}

write_with_hints() {
    local i option
    for ((i = 0; i < REPEATS; i++)); do
        for option in rw hints=128M; do
            new_volume written
            mount_volume written mnt -o "$option"
            sync
            wake_memory
            sample "written-$option" write_and_unmount
            rm -rf written "$XDG_CACHE_HOME"/mpirfs/*.hints
        done
    done
    show "writing 512 MiB and unmounting" written-rw
    target "with hints / without" "$(ratio written-hints=128M written-rw)" '<= 1.3'
}

bench_hints() {
    local i
    heading "Hints for 1 GiB"
    for ((i = 0; i < REPEATS; i++)); do build_table hinted mpirfs.store 128M; done
    report_build hinted
    hinted_reads hinted mpirfs.store 128M
    hints_over_sshfs
    through_three_tables
    write_with_hints
}

# The last rows of bench_huge.
hints_at_ten_times() {
    build_table huge-hinted huge 1G
    report_build huge-hinted
    target "MiB of anonymous memory then" "$(median huge-hinted-memory)" '<= 515'
    hinted_reads huge-hinted huge 1G
    target "a round / with hints" "$(ratio huge-round-first huge-hinted)" '>= 100'
    target "MiB on the client's disk" "$(du -sm "$XDG_CACHE_HOME"/mpirfs/*.hints | cut -f1)" '<= 1024'

    build_table tenth mpirfs.store 102M
    heading "1 GiB, with a tenth of the hints"
    hinted_reads tenth mpirfs.store 102M
    target "10 GiB / 1 GiB" "$(ratio huge-hinted tenth)" '<= 1.5'
}
