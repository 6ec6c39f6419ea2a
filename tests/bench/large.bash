# shellcheck shell=bash
# Reads of more than the cache holds, and backends behind a network mount.

# read_large NAME COMMAND...: samples the rounds and the daemon's memory, with a quarter of the file cached.
read_large() {
    chill mpirfs -o cache=128M
    PIDS=$(counter pid mpirfs) peak_memory "${@:2}" >"samples/memory-$1"
    counter rounds mpirfs >"samples/rounds-$1"
    unmount_system mpirfs
}

fetch_and_compare() {
    mpirfs fetch mpirfs/large
    cmp mpirfs/large data/large
}

bench_passes() {
    heading "A file of four times the cache, with cache=128M"
    read_large fetch fetch_and_compare
    read_large cat cmp mpirfs/large data/large
    target "passes for fetch, and then reading it" "$(median rounds-fetch)" '<= 1'
    target "passes for reading it" "$(median rounds-cat)" '<= 4'
    target "MiB of anonymous memory with fetch" "$(median memory-fetch)" '<= 384'
    target "MiB of anonymous memory without" "$(median memory-cat)" '<= 384'

    chill mpirfs -o cache=128M,disk_cache=2G
    cmp mpirfs/large data/large
    unmount_system mpirfs
    chill mpirfs -o cache=128M,disk_cache=2G
    io serial mpirfs/large >samples/disk-cache
    cmp mpirfs/large data/large
    target "rounds after a new mount, with disk_cache" "$(counter rounds mpirfs)" '<= 0'
    show "that reading" disk-cache
    unmount_system mpirfs
    rm -r "$XDG_CACHE_HOME"/mpirfs/*.cache
}

# fetched_for FILE: the MiB of records that reading it brings.
fetched_for() {
    mount_volume shuffled mnt -o cache=32M
    cmp image "mnt/$1"
    echo $(($(counter record_bytes) >> 20))
    unmount_volume
}

bench_scattered() {
    local whole
    heading "A 64 MiB file written in shuffled 16 KiB pieces, with cache=32M"
    head -c 64M data/large >image
    new_volume shuffled
    mount_volume shuffled mnt
    io shuffle image mnt/image >/dev/null
    cp image mnt/whole
    unmount_volume
    target "MiB fetched" "$(fetched_for image)" '<= 1280'
    mpirfs compact shuffled >/dev/null
    whole=$(fetched_for whole)
    figure "MiB fetched for a whole file" "$whole" ''
    target "after compact / whole" "$(calculate "$(fetched_for image) / $whole")" '<= 1.25'
    rm -r shuffled image
}

# mount_remote KIND: the volume `distant` has the backends of mpirfs.store behind sshfs or rclone.
# $SERVER is the process that reads them from the disk.
mount_remote() {
    mkdir -p remote-mount
    if [[ $1 == sshfs ]]; then
        printf '#!/bin/sh\necho $$ >%q\nexec /usr/lib/openssh/sftp-server\n' "$PWD/server.pid" >server
        chmod +x server
        sshfs -f -o "ssh_command=$PWD/server" "here:$PWD/mpirfs.store/backends" remote-mount &
    else
        # A remote knows a file's checksum, but for a local one rclone would read it again.
        rclone --config /dev/null -q mount --no-checksum "$PWD/mpirfs.store/backends" remote-mount &
        echo $! >server.pid
    fi
    REMOTE_PID=$!
    eventually is_mounted remote-mount
    SERVER=$(<server.pid)
    mpirfs attach distant remote-mount/* >/dev/null 2>&1
}

unmount_remote() {
    fusermount3 -u remote-mount
    wait "$REMOTE_PID"
    rm -r distant
}

# The bytes that the server has read so far. So the client's own counters are not relied on.
served() {
    sed -n 's/^rchar: //p' "/proc/$SERVER/io"
}

bench_mounts() {
    local kind before
    heading "A small file from backends on a network mount"
    for kind in sshfs rclone; do
        mount_remote "$kind"
        mount_volume distant mnt -o ro
        before=$(served)
        small_reads "$kind" mnt 0
        target "$kind: download / data" "$(calculate "($(served) - $before) / $(counter live_bytes)")" '<= 1.1'
        show "$kind: time" "$kind-first"
        unmount_volume
        unmount_remote
    done
}

# The small files lie 40 MiB apart, so a walk over their directory gets no hits.
fill_huge() {
    local i
    new_volume huge
    mount_volume huge mnt
    mkdir mnt/scattered mnt/bulk
    for i in {100..355}; do
        cp "data/scattered/$i" mnt/scattered/
        dd if=data/large of="mnt/bulk/$i" bs=1M skip="$i" count=40 status=none
    done
    unmount_volume
}

evict_all() {
    sync
    find "$@" -type f -exec "$TOOLS/bench-io" evict {} + >/dev/null
    wake_memory
}

archive_huge() {
    tar -C mnt -c "$@" | wc -c >huge.length
}

# walk_huge LABEL DIRECTORY...
walk_huge() {
    local scanned
    rm -f samples/huge-tar
    evict_all huge
    mount_volume huge mnt
    PIDS=$(counter pid) peak_memory sample huge-tar archive_huge "${@:2}" >samples/huge-memory
    (($(<huge.length) > 10 << 30)) || fail "the archive is short"
    show "tar -c of everything, $1" huge-tar
    target "its passes" "$(counter rounds)" '<= 10'
    scanned=$(calculate "$(counter scanned_bytes) / $(counter live_bytes)")
    figure "shares that it read / the data" "$scanned" ''
    figure "its time / reading those plainly" "$(calculate "$(ratio huge-tar huge-plain) / $scanned")" ''
    target "its MiB of anonymous memory" "$(median huge-memory)" '<= 512'
    unmount_volume
}

# Ten directories with 33 GiB of shares, which is more than the memory of most test machines.
bench_huge() {
    heading "10 GiB, with the shares on disk"
    need_space 56
    fill_huge
    evict_all huge
    io serial huge/backends/[012]/segment-* >samples/huge-plain
    show "reading three shares, file by file" huge-plain

    evict_all huge
    mount_volume huge mnt
    small_reads huge-round mnt 0
    show "a small file by a round" huge-round-first
    unmount_volume

    evict_all huge
    mount_volume huge mnt
    sample huge-file cmp -n 40M -i 0:200M mnt/bulk/200 data/large
    show "a file of 40 MiB, in $(counter rounds) rounds" huge-file
    unmount_volume

    walk_huge "in the order of the log" bulk scattered
    walk_huge "the small files first" scattered bulk
    hints_at_ten_times
    rm -r huge "$XDG_CACHE_HOME"/mpirfs/*.hints
}
