#!/bin/bash
# Starting and ending the daemon, in all the ways that people and systems do.
source "$(dirname "$0")/lib.sh"

mount_options() {
    echo ",$(findmnt -no OPTIONS -M "$PWD/mnt"),"
}

test_the_daemon_detaches() {
    local said pid name='a vol, \with\ "oddities"'
    new_volume "$name"
    mkdir 'mount point'
    ln -s "$name" link
    said=$(mpirfs mount link 'mount point/' 2>&1 7>&1)
    same "$said" ''
    same "$(findmnt -no FSTYPE -M 'mount point')" fuse.mpirfs
    same "$(counter volume 'mount point')" "$PWD/$name"
    pid=$(counter pid link)
    same "$(readlink "/proc/$pid/cwd")" /
    same "$(ps -o sid= "$pid" | xargs)" "$pid"
    (cd 'mount point' && mpirfs status . >/dev/null)
    unmount_volume link
    mpirfs mount link 'mount point' <&- >&- 2>&-
    mpirfs check link
}

test_umount_frees_the_volume() {
    local i
    new_volume vol -n 4
    for i in 1 2 3 4 5; do
        mount_volume
        echo "$i" >>mnt/file
        unmount_volume
        same "$(daemons)" ''
    done
    mount_volume
    same "$(xargs <mnt/file)" '1 2 3 4 5'
}

test_every_ending_commits() {
    local signal pid
    new_volume vol -n 4
    mount_volume
    for signal in TERM INT HUP; do
        pid=$(counter pid)
        echo "$signal" >>mnt/file
        kill "-$signal" "$pid"
        eventually has_ended "$pid"
        refute is_mounted
        mount_volume
    done
    echo fusermount >>mnt/file
    fusermount3 -u mnt
    mount_volume # at once: it waits for the lock
    same "$(xargs <mnt/file)" 'TERM INT HUP fusermount'
}

test_foreground() {
    new_volume
    mkdir mnt
    "$MPIRFS" mount -f vol mnt 2>log &
    eventually grep -q ': mounted' log
    same "$(counter pid)" $!
    echo contents >mnt/secret-name
    rm -r vol/backends/1
    mpirfs status mnt
    unmount_volume
    wait $!
    grep -q 'backend 1' log
    grep -q 'everything is saved' log
    refute grep -e secret-name -e "$MPIRFS_PASSPHRASE" log
}

test_fstab() {
    new_volume
    mkdir mnt bin
    ln -s "$MPIRFS" bin/mpirfs
    echo "$MPIRFS_PASSPHRASE" >pass
    unset MPIRFS_PASSPHRASE
    local options=defaults,noauto,nofail,_netdev,x-systemd.automount,relatime,noexec,allow_other
    # mount(8) gives its helper no PATH, so the type names the program.
    echo "$MPIRFS#$PWD/vol $PWD/mnt fuse $options,passfile=$PWD/pass,cache=64M 0 0" >fstab
    mount --fstab fstab "$PWD/mnt"
    [[ $(mount_options) == ,rw,*noexec,*allow_other* ]]
    (($(counter cache_size) <= 64 << 20))
    echo kept >mnt/file
    umount mnt
    PATH=$PWD/bin:$PATH mount.fuse3 vol mnt -o ro,nosuid,noatime,user,passfile=pass -t fuse.mpirfs
    [[ $(mount_options) == ,ro,nosuid,*noatime* ]]
    same "$(cat mnt/file)" kept
    expect 1 'Read-only' touch mnt/new
}

test_bad_places_change_nothing() {
    mkdir -p mnt/inner other
    ln -s ../outside mnt/link
    mkdir outside
    touch file
    new_volume
    new_volume nested a b mnt/inner
    new_volume linked c d mnt/link/e
    new_volume other/vol f g h
    mkdir a/point
    local before
    before=$(fingerprint .)
    expect 1 "backend $PWD/mnt/inner is inside the mount point" mpirfs mount nested mnt
    expect 1 'is inside the mount point' mpirfs mount linked mnt
    expect 1 'volume folder .* is inside the mount point' mpirfs mount other/vol other
    expect 1 'is inside the backend' mpirfs mount nested a/point
    expect 1 'does not exist; make it' mpirfs mount vol absent
    expect 1 'not a directory' mpirfs mount vol file
    same "$(fingerprint .)" "$before"
}

test_a_second_mount_is_refused() {
    new_volume
    new_volume second
    mount_volume
    expect 11 "already mounted at $PWD/mnt" mount_volume vol other
    expect 11 'already mounted' mount_volume
    expect 1 'already mounted.*another mount point' mount_volume second mnt
    refute is_mounted other
    same "$(counter state)" healthy
}

test_too_few_backends() {
    new_volume
    rm -r vol/backends/[0-4]
    expect 0 'read-only' mount_volume
    unmount_volume
    rm -r vol/backends/[5-7]
    expect 1 'backends' mount_volume
    refute is_mounted
    same "$(daemons)" ''
}

# failing_device ERRNO
failing_device() {
    ASAN_OPTIONS+=:detect_leaks=0 strace -qqfo /dev/null -P /dev/fuse -e "inject=openat:error=$1" \
        "$MPIRFS" mount vol mnt
}

test_no_fuse_device() {
    new_volume
    mkdir mnt
    expect 1 '/dev/fuse: No such file.*modprobe fuse' failing_device ENOENT
    expect 1 '/dev/fuse: Permission denied.*chmod' failing_device EACCES
}

test_a_dead_mount() {
    new_volume
    mount_volume
    local pid cure="dead mount.*mpirfs umount $PWD/mnt"
    pid=$(counter pid)
    kill -KILL "$pid"
    eventually has_ended "$pid"
    expect 1 "$cure" mpirfs mount vol mnt
    expect 1 "$cure" mpirfs status mnt
    expect 0 "$cure" mpirfs status vol
    mount_volume vol other
    expect 0 'cleared the dead mount' mpirfs umount mnt/
    refute is_mounted
    same "$(counter state other)" healthy
}

test_a_busy_mount_stays() {
    new_volume
    mount_volume
    exec 3>mnt/open
    expect 11 'is busy' unmount_volume
    exec 3>&-
    mkdir bound
    mount --bind mnt bound
    expect 11 "still mounted at $PWD/bound" unmount_volume
    unmount_volume bound
    same "$(daemons)" ''
}

# As for any user but root, whom the kernel refuses.
unmount_unprivileged() {
    ASAN_OPTIONS+=:detect_leaks=0 strace -qqo trace -e trace=umount2 \
        -e inject=umount2:error=EPERM "$MPIRFS" umount mnt
}

test_umount_through_fusermount() {
    new_volume vol -n 3
    mount_volume
    exec 3>mnt/open
    expect 11 'is busy' unmount_unprivileged
    exec 3>&-
    unmount_unprivileged
    grep -q INJECTED trace
    refute is_mounted
    same "$(daemons)" ''
}

# If a commit takes the first line in time, the daemon knows of no loss yet and accepts the second.
strand_a_change() {
    echo precious >mnt/file
    mv vol/backends away
    echo more >>mnt/file || true
}

test_unsaved_changes_keep_the_mount() {
    new_volume
    mount_volume
    strand_a_change
    expect 1 'stays mounted, because its changes cannot be saved' unmount_volume
    mv away vol/backends
    eventually unmount_volume
    mount_volume
    same "$(head -n 1 mnt/file)" precious
}

test_a_failed_last_commit_is_reported() {
    new_volume
    mkdir mnt
    "$MPIRFS" mount -f vol mnt 2>log &
    eventually is_mounted
    strand_a_change
    fusermount3 -u mnt
    expect 1 '' wait $!
    grep -q 'the last changes were not saved' log
}

test_umount_without_the_volume_folder() {
    new_volume vol a b c
    mount_volume
    local pid
    pid=$(counter pid)
    echo kept >mnt/file
    rm -r vol
    expect 0 'unmounted and saved' unmount_volume
    eventually has_ended "$pid"
    mpirfs attach vol a b c
    mount_volume
    same "$(cat mnt/file)" kept
}

test_read_only_storage() {
    new_volume vol -n 3
    mount_volume
    echo kept >mnt/file
    unmount_volume
    mkdir medium
    mount --bind -o ro vol medium
    expect 0 'medium: read-only' mpirfs check medium
    mount_volume medium mnt -o ro
    same "$(cat mnt/file) $(counter mounted)" 'kept true'
    expect 11 'in use' mount_volume vol other
    expect 11 'mounted already' mount_volume medium other -o ro
    expect 0 '' unmount_volume
    same "$(cat "$ERR")$(daemons)" ''
    rm vol/lock
    mount_volume medium mnt -o ro
    same "$(cat mnt/file)" kept
}

test_a_signal_ends_programs_that_wait_for_stalled_nodes() {
    local nodes pid waiting=()
    printf '#!/bin/sh\necho $$ >>"%s/pids"\nexec "%s" serve\n' "$PWD" "$MPIRFS" >rsh
    chmod +x rsh
    new_volume vol --rsh ./rsh "ssh://node$PWD/"{a,b,c}
    mount_volume
    random_file old 1M
    cp old mnt
    unmount_volume
    : >pids
    mount_volume
    mapfile -t nodes <pids
    kill -STOP "${nodes[@]}"
    cmp old mnt/old &
    local patient=$!
    eventually is_waiting "$patient"
    env --default-signal=INT dd if=mnt/old of=/dev/null bs=1M iflag=direct &
    waiting+=($!)
    env --default-signal=INT dd if=mnt/old of=/dev/null bs=4k skip=200 &
    waiting+=($!)
    env --default-signal=INT mkdir mnt/new &
    waiting+=($!)
    for pid in "${waiting[@]}"; do eventually is_waiting "$pid"; done
    kill -INT "${waiting[@]}"
    for pid in "${waiting[@]}"; do PATIENCE=10 eventually has_ended "$pid"; done
    same "$(timeout 10 ls mnt)" old
    kill -CONT "${nodes[@]}"
    wait "$patient"
    remount_volume
    same "$(ls mnt)" old
}

# As mount(8) does it, with the options of the mount table.
remount() {
    mkdir -p bin
    ln -sf "$MPIRFS" bin/mpirfs
    PATH=$PWD/bin:$PATH mount.fuse3 "$PWD/vol" "$PWD/mnt" -t fuse.mpirfs \
        -o "$(findmnt -no OPTIONS -M "$PWD/mnt"),remount,$1"
}

test_remount() {
    new_volume vol -n 3
    mount_volume
    exec 3>mnt/file
    expect 11 'open for writing' remount ro
    echo kept >&3
    exec 3>&-
    remount ro,noexec
    [[ $(mount_options) == ,ro,nosuid,nodev,noexec,* ]]
    expect 1 'Read-only' touch mnt/new
    expect 0 'cover is as it was' remount rw,cover=100
    echo more >>mnt/file
    remount ro
    crash_volume
    mount_volume vol mnt -o ro
    same "$(xargs <mnt/file)" 'kept more'
    expect 1 'first mounted read-only' remount rw
}

test_idle_waits_for_open_files_and_saves() {
    new_volume vol -n 3
    mkdir mnt
    "$MPIRFS" mount -f vol mnt -o idle=0.5 2>log &
    eventually is_mounted
    exec 3>mnt/file
    sleep 1.2 # time itself is what is tested
    echo kept >&3
    exec 3>&-
    for _ in {1..12}; do
        same "$(ls mnt)" file
        sleep 0.1 # likewise: each pause is shorter than the idle time, and their sum is longer
    done
    eventually has_ended $!
    wait $!
    refute is_mounted
    grep -q 'idle, and so unmounting' log
    mount_volume
    same "$(cat mnt/file)" kept
}

test_idle_keeps_changes_that_cannot_be_saved() {
    new_volume vol -n 3
    mkdir mnt
    "$MPIRFS" mount -f vol mnt -o idle=2 2>log &
    eventually is_mounted
    strand_a_change
    eventually grep -q 'idle, but it stays mounted' log
    is_mounted
    mv away vol/backends
    eventually has_ended $!
    mount_volume
    same "$(head -n 1 mnt/file)" precious
}

is_unmounted() {
    ! is_mounted
}

test_auto_unmount_clears_only_a_dead_mount() {
    new_volume vol -n 3
    mount_volume vol mnt -o auto_unmount
    mpirfs umount --dead mnt
    kill -KILL "$(counter pid)"
    eventually is_unmounted
    mpirfs umount --dead mnt
}

# An automounter lets only its own process group near a mount point that it is waiting for.
test_the_daemon_mounts_from_its_callers_process_group() {
    new_volume vol -n 3
    mkdir mnt
    ASAN_OPTIONS+=:detect_leaks=0 strace -qqfo trace -e trace=mount,setsid,setpgid -e signal=none \
        "$MPIRFS" mount vol mnt &
    eventually grep -qs 'setsid.*=' trace
    unmount_volume
    wait $!
    same "$(grep -oE '(mount|setsid|setpgid)\(' trace | xargs)" 'mount( setsid('
}

test_a_mount_point_that_is_not_empty_is_a_warning() {
    new_volume vol -n 3
    mkdir mnt
    touch mnt/.forgotten
    expect 0 'warning: the mount point .* is not empty' mount_volume
    same "$(ls -A mnt)" ''
}

run_tests "$@"
