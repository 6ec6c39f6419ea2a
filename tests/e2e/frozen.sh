#!/bin/bash
# Volumes of format version 1, one for each code, which every release must be able to use.
#
# An archive holds k of the ten backends, and the checksums of the headers and shares of all. So a
# repair has to give, byte for byte, what version 1 wrote. Never make one again to pass this test.
# For a new version, add one as root:  tests/e2e/frozen.sh freeze CODE ARCHIVE
source "$(dirname "$0")/backends.bash"

KEPT=(1 4 9)

# Everything that a volume says of its files, but what a directory's size and any ctime are.
list_files() (
    cd mnt
    find . ! -type d -printf '%p %y %m %U:%G %i %n %s %T@ %l\n' -o -printf '%p %m %U:%G %T@\n' | sort
    find . -type f -print0 | sort -z | xargs -0 sha256sum
    find . -print0 | sort -z | xargs -0 getfattr -hd -m - -e hex
)

# A snapshot, and then a commit of changes that adds, overwrites, moves and removes.
fill() {
    mkdir -p mnt/dir/deeper
    seq 100000 >numbers
    head -c $((PAYLOAD + 5000)) numbers >mnt/dir/long
    echo small >mnt/small
    echo doomed >mnt/doomed
    echo odd >mnt/$'\xff\n'
    ln mnt/small mnt/dir/hard
    ln -s ../small mnt/dir/soft
    mkfifo mnt/pipe
    setfattr -n user.early -v 0x00ff mnt/small
    setfacl -m u:1234:r mnt/dir/long
    mpirfs compact mnt >/dev/null

    echo patch | dd of=mnt/dir/long bs=1 seek=70 conv=notrunc status=none
    echo end | dd of=mnt/sparse bs=1 seek=1M status=none
    mv mnt/small mnt/dir/deeper/moved
    rm mnt/doomed
    setfattr -n user.late -v value mnt/dir
    chown 1234:5678 mnt/sparse
    touch -d '1960-01-02 03:04:05.123456789Z' mnt/dir/hard
}

freeze() {
    use_code "$FREEZE_CODE"
    new_volume vol --code "$CODE" -k 3
    mount_volume
    fill
    list_files >inventory
    unmount_volume
    (($(echo vol/backends/0/commit-* | wc -w) > 1)) || fail "there is no commit after the snapshot"
    sha256sum vol/backends/*/{header,segment}-* >checksums
    tar --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 --exclude='reserve-*' \
        -cJf "$FREEZE_ARCHIVE" inventory checksums vol/{config,seen} "${KEPT[@]/#/vol/backends/}"
}

version_1() {
    tar -xf "$REPO/tests/data/version-1-$CODE.tar.xz"
    mount_volume vol mnt -o ro
    list_files | diff - inventory
    unmount_volume

    mkdir -p vol/backends/{0..9}
    repairs
    sha256sum --quiet -c checksums
    rm vol/backends/4/*
    repairs
    holds ".helper_bytes == $RATIO * .rebuilt_bytes"
    sha256sum --quiet -c checksums

    mount_volume
    list_files | diff - inventory
    echo more >>mnt/dir/long
    cp mnt/dir/long mnt/copy
    list_files >changed
    unmount_volume
    mpirfs attach again vol/backends/{0,5,8} >/dev/null
    mount_volume again
    list_files | diff - changed
    unmount_volume
    passes_check
}

test_version_1() {
    each_code version_1
}

# One of two backends, whose first passphrase is removed. `second` and `paper` hold the other keys.
test_key_table() {
    tar -xf "$REPO/tests/data/key-table.tar.xz"
    expect 12 '' mpirfs cat vol file
    same "$(mpirfs cat vol file --passfile second) $(mpirfs cat vol file --passfile paper)" 'kept kept'
    mkdir vol/backends/0
    mpirfs repair vol --passfile paper
    sha256sum --quiet -c checksums
}

if [[ ${1:-} == freeze ]]; then
    FREEZE_CODE=${2:?} FREEZE_ARCHIVE=$(realpath "${3:?}")
    set -- freeze
fi
run_tests "$@"
