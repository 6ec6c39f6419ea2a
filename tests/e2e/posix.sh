#!/bin/bash
# What programs expect of a local filesystem. The kernel would answer most questions from its
# caches, so the tests ask again after a remount.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

OPTIONS=allow_other,suid,dev

start() {
    new_volume
    mount_volume vol mnt -o "$OPTIONS"
    chmod 1777 mnt
}

again() {
    remount_volume vol mnt -o "$OPTIONS"
}

# shows FORMAT PATH EXPECTED
shows() {
    same "$(stat -c "$1" "$2")" "$3"
}

acl_of() {
    getfacl -cEn "$1" | xargs
}

test_system_calls() {
    start
    "$TOOLS/syscalls" mnt before "'$MPIRFS' compact '$SCRATCH/mnt'"
    again
    "$TOOLS/syscalls" mnt after
}

test_hard_links() {
    start
    mkdir mnt/d
    echo one >mnt/a
    ln mnt/a mnt/d/b
    shows '%s %h' mnt/d/b '4 2'
    echo two >>mnt/a
    shows '%s %h' mnt/d/b '8 2'
    again
    [[ mnt/a -ef mnt/d/b ]]
    truncate -s 3 mnt/d/b
    shows %s mnt/a 3
    rm mnt/a
    shows %h mnt/d/b 1
    again
    same "$(cat mnt/d/b)" one
}

test_symbolic_links() {
    local long
    long=$(printf '%04095d' 0)
    start
    ln -s abc mnt/l
    ln -s "$long" mnt/long
    shows %s mnt/l 3
    again
    shows '%s %a' mnt/l '3 777'
    same "$(readlink mnt/long)" "$long"
    ln -sfn other mnt/l
    same "$(readlink mnt/l)" other
}

test_special_files() {
    start
    mkfifo mnt/pipe
    mknod mnt/zero c 1 5
    mknod mnt/block b 4095 1048575
    again
    shows '%F %t %T' mnt/block 'block special file fff fffff'
    cmp -n 10 mnt/zero /dev/zero
    echo through >mnt/pipe &
    same "$(cat mnt/pipe)" through
}

test_names_are_bytes() {
    local name longest
    longest=$(printf '%0255d' 0)
    local names=($'\xff\xfe\xc3' $'new\nline' "$longest" $'\xc3\xa9' $'e\xcc\x81' case CASE 1 1.0 "';%")
    start
    for name in "${names[@]}"; do printf %s "$name" >"mnt/$name"; done
    again
    cmp <(find mnt -mindepth 1 -printf '%f\0' | sort -z) <(printf '%s\0' "${names[@]}" | sort -z)
    for name in "${names[@]}"; do same "$(cat "mnt/$name")" "$name"; done
    for name in stat touch mkdir mkfifo unlink 'ln -s x' 'ln mnt/case' 'mv mnt/case'; do
        # shellcheck disable=SC2086 # a command and its arguments
        expect 1 'File name too long' $name "mnt/${longest}0"
    done
    same "$(stat -fc %l mnt)" 255
}

test_distant_times() {
    local early='1901-12-14 01:02:03.123456789 +0000' late='2400-02-29 23:59:59.999999999 +0000'
    local close='1969-12-31 23:59:59.000000001 +0000' path
    export TZ=UTC
    start
    echo text >mnt/file
    mkdir mnt/directory
    ln -s file mnt/link
    touch -hmd "$early" mnt/*
    touch -had "$late" mnt/*
    touch -d "$close" mnt/close
    touch -d "$late" mnt/late
    again
    for path in mnt/{file,directory,link}; do shows '%y %x' "$path" "$early $late"; done
    shows %y mnt/close "$close"
    shows %y mnt/late "$late"
}

test_inode_numbers_are_stable() {
    start
    mkdir mnt/a mnt/b
    touch mnt/a/{1..50} mnt/gone
    rm mnt/gone
    find mnt -printf '%i %f\n' | sort >before
    mv mnt/a/* mnt/b
    mpirfs compact mnt
    again
    find mnt -printf '%i %f\n' | sort | diff before -
    touch mnt/new
    same "$(find mnt -exec stat -c %i {} + | sort -u | wc -l)" 54
}

test_extended_attributes() {
    start
    touch mnt/f
    random_file value 3000
    setfattr -n user.big -v "0s$(base64 -w0 value)" mnt/f
    setfattr -n user.empty mnt/f
    setfattr -n user.gone -v 1 mnt/f
    setfattr -n trusted.secret -v 1 mnt/f
    setfattr -x user.gone mnt/f
    again
    getfattr --only-values -n user.big mnt/f | cmp - value
    same "$(getfattr -m - mnt/f | sed 1d | xargs)" 'trusted.secret user.big user.empty'
    same "$(as_nobody getfattr -m - mnt/f | sed 1d | xargs)" 'user.big user.empty'
    expect 1 'Permission denied' as_nobody setfattr -n user.mine mnt/f
}

test_access_acls() {
    start
    echo secret >mnt/f
    chmod 600 mnt/f
    refute as_nobody cat mnt/f
    setfacl -m u:65534:r mnt/f
    shows %a mnt/f 640
    again
    as_nobody cat mnt/f
    refute as_nobody truncate -s 0 mnt/f
    chmod 704 mnt/f
    chmod o= mnt/f
    same "$(acl_of mnt/f)" 'user::rwx user:65534:r-- group::--- mask::--- other::---'
    refute as_nobody cat mnt/f
    setfacl --set u::r,g::w,o::x mnt/f
    shows %A mnt/f -r---w---x
    expect 1 'No such attribute' getfattr -n system.posix_acl_access mnt/f
}

test_default_acls_replace_the_umask() {
    start
    mkdir mnt/d
    setfacl -d --set u::rwx,u:65534:rwx,g::rx,o::x mnt/d
    again
    umask 077
    mkdir mnt/d/sub
    touch mnt/d/sub/f mnt/plain
    again
    shows %a mnt/plain 600
    shows %a mnt/d/sub 771
    same "$(acl_of mnt/d/sub/f)" 'user::rw- user:65534:rwx group::r-x mask::rw- other::---'
    as_nobody truncate -s 1 mnt/d/sub/f
    setfacl -k mnt/d/sub
    touch mnt/d/sub/g
    shows %a mnt/d/sub/g 600
}

test_other_users() {
    start
    mkdir -m 700 mnt/private
    mkdir -m 2777 mnt/shared
    chgrp 123 mnt/shared
    touch mnt/private/f mnt/roots
    # What root has just looked up is in the kernel's cache, and must still be refused.
    expect 1 'Permission denied' as_nobody stat mnt/private/f
    expect 1 'Permission denied' as_nobody truncate -s 1 mnt/roots
    expect 1 'not permitted' as_nobody rm -f mnt/roots
    expect 1 'not permitted' as_nobody chmod 666 mnt/roots
    as_nobody mkdir mnt/mine mnt/shared/d
    expect 1 'not permitted' as_nobody chown 0 mnt/mine
    again
    shows '%u %g' mnt/mine '65534 65534'
    shows '%u %g %a' mnt/shared/d '65534 123 2755'
    remount_volume
    expect 2 'Permission denied' as_nobody ls mnt
}

# Asking for the mode alone gets the kernel's cached one, which is what exec would trust.
test_altered_programs_lose_privilege() {
    local change capability=0sAQAAAgAgAAAAAAAAAAAAAAAAAAA=
    start
    for change in 'echo >>mnt/f' ': >mnt/f' 'truncate -s 1 mnt/f' 'fallocate -l 9999 mnt/f'; do
        echo root writes >>mnt/f
        chmod 6777 mnt/f
        sh -c "$change"
        shows %a mnt/f 6777
        setfattr -n security.capability -v "$capability" mnt/f
        as_nobody sh -c "$change"
        shows %a mnt/f 777
        expect 1 'No such attribute' getfattr -n security.capability mnt/f
    done
    chmod 6777 mnt/f
    as_nobody chown : mnt/f || true
    shows %a mnt/f 6777
    chown : mnt/f
    shows %a mnt/f 777
    chmod 6777 mnt/f
    chown 65534:123 mnt/f
    shows %a mnt/f 777

    chmod 2755 mnt/f
    setpriv --reuid=65534 --regid=65534 --groups=123 setfacl -m u:1:r mnt/f
    shows %a mnt/f 2755
    as_nobody setfacl -m u:2:r mnt/f
    again
    shows %a mnt/f 755
}

# Each ends in a crash long before the periodic commit.
test_synchronous_changes_are_durable() {
    local flag
    new_volume
    for flag in oflag=sync oflag=dsync conv=fsync conv=fdatasync; do
        mount_volume
        echo "$flag" | dd of="mnt/$flag" "$flag" status=none
        crash_volume
    done
    mount_volume
    mkdir mnt/synced
    sync mnt
    crash_volume
    mount_volume vol mnt -o dirsync
    mkdir mnt/dirsync
    crash_volume
    mount_volume
    same "$(cat mnt/*=* | xargs)" 'conv=fdatasync conv=fsync oflag=dsync oflag=sync'
    [[ -d mnt/synced && -d mnt/dirsync ]]
}

# An open for reading too would fetch ahead. dd asks for that if it seeks by a whole block.
test_overwriting_causes_no_round() {
    start
    random_file plain 300000
    cp plain mnt/f
    again
    for file in plain mnt/f; do
        printf patch | dd of="$file" bs=4K seek=1001 oflag=seek_bytes conv=notrunc,fsync status=none
        echo more >>"$file"
        truncate -s 270001 "$file"
    done
    same "$(counter rounds)" 0
    cmp plain mnt/f
}

test_it_can_be_the_upper_layer_of_an_overlay() {
    start
    mkdir -p lower/d merged mnt/upper mnt/work
    echo one | tee lower/a >lower/d/gone
    mount -t overlay overlay -o lowerdir=lower,upperdir=mnt/upper,workdir=mnt/work merged
    echo two >>merged/a
    mv merged/a merged/b
    rm -r merged/d
    same "$(ls merged) $(xargs <merged/b)" 'b one two'
    umount merged
    again
    shows '%F %t:%T' mnt/upper/a 'character special file 0:0'
}

test_allow_root_keeps_others_out_of_the_kernels_caches() {
    new_volume vol -n 3
    mount_volume vol mnt -o allow_root
    mkdir mnt/d
    ln -s secret mnt/d/link
    chmod 705 mnt mnt/d # with group bits, the kernel would ask for an ACL, and be refused
    ls -lR mnt >/dev/null
    expect 2 'Permission denied' as_nobody ls mnt/d
    expect 1 'Permission denied' as_nobody stat mnt/d/link
    expect 1 '' as_nobody readlink mnt/d/link
    cd mnt/d
    expect 2 'Permission denied' as_nobody ls
}

run_tests "$@"
