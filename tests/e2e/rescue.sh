#!/bin/bash
# ls, cat and export, which need no mount.
source "$(dirname "$0")/lib.sh"

ODD=$'odd\e[2J\xff\nname'

fill() {
    mkdir -p mnt/d/empty
    echo one >mnt/d/a
    ln mnt/d/a mnt/hard
    ln -s d/a mnt/soft
    ln -s /etc/passwd mnt/outside
    ln -s loop mnt/loop
    echo odd >"mnt/$ODD"
    echo decomposed >mnt/$'cafe\xcc\x81'
    random_file mnt/large 3M
    truncate -s 1G mnt/sparse mnt/void
    echo middle | dd of=mnt/sparse bs=1 seek=300000001 conv=notrunc status=none
    mkfifo mnt/fifo
    mknod mnt/null c 1 3
    chown 12:34 mnt/d/a
    chmod 4750 mnt/d/a
    setfattr -n user.binary -v 0x00ff0a mnt/d/a
    setfacl -m u:56:r mnt/large
    setfacl -dm g:78:rx mnt/d/empty
    touch -d '1999-01-02 03:04:05.123456789' mnt/d/a mnt/d
}

describe() {
    cd "$1"
    find . -printf '%p %y %m %U:%G %n %T@ %l\n' | sort
    find . -type f -size -9M -exec sha256sum {} + | sort
    stat -c '%n %s %t:%T' sparse void null
    getfattr -de hex -m - d/a d/empty large
}

test_export_keeps_everything() {
    new_volume vol -n 4
    mount_volume
    fill
    (describe mnt) >expected
    unmount_volume
    local before
    before=$(fingerprint vol)
    mpirfs export vol -o cache=2M >all.tar
    same "$(fingerprint vol)" "$before"
    (($(stat -c %s all.tar) < 4 << 20))
    mkdir out
    tar -xpf all.tar -C out --xattrs --acls
    diff -a expected <(describe out)
    same "$(dd if=out/sparse bs=1 skip=300000001 count=6 status=none)" middle
    same "$(mpirfs export vol d/a /d/ soft d | tar -t | xargs)" 'd/ d/empty/ d/a soft'
    expect 1 'absent is not in the volume' mpirfs export vol d absent
    [[ ! -s $OUT ]]
    refute mpirfs export vol >/dev/full
}

test_ls_and_cat() {
    new_volume vol -n 4
    mount_volume
    fill
    cp mnt/large large
    expect 11 'mounted at' mpirfs ls vol
    unmount_volume
    same "$(mpirfs ls vol d | xargs)" 'a empty'
    same "$(mpirfs ls vol -R /d | xargs)" 'd/a d/empty'
    expect 0 '^-rwsr-x--- +12 +34 +4 1999-01-02 03:04 a$' mpirfs ls vol -l d
    expect 0 '' mpirfs ls vol soft --json
    holds '.entries[0] | .type == "symlink" and .target == "d/a"'
    same "$(mpirfs ls vol | grep odd)" 'odd\x1b[2J\xff\x0aname'
    same "$(mpirfs cat vol soft d/../hard "$ODD" 'odd\x1b[2J\xff\x0aname' | xargs)" 'one one odd odd'
    cmp <(mpirfs cat vol large) <(mpirfs cat vol -o cache=1M large)
    mpirfs cat vol large | cmp - large
    expect 1 'leads out of the volume' mpirfs cat vol outside
    expect 1 'leads out of the volume' mpirfs cat vol ../vol/config
    expect 1 'Too many levels' mpirfs cat vol loop
    expect 1 'not a regular file' mpirfs cat vol hard d
    [[ ! -s $OUT ]]
    MPIRFS_PASSPHRASE=wrong expect 12 '' mpirfs ls vol
}

test_a_volume_named_as_a_command_still_mounts() {
    local name
    mkdir mnt
    for name in ls cat export key; do
        new_volume "$name" -n 2
        mpirfs "$name" mnt
        unmount_volume
    done
    expect 0 '' mpirfs ls ls
    expect 0 '^1 +passphrase' mpirfs key list key
}

test_export_takes_few_rounds() {
    printf '#!/bin/sh\nexec "%s" serve\n' "$MPIRFS" >rsh
    chmod +x rsh
    new_volume vol --rsh ./rsh "ssh://node$PWD/"{a,b,c}
    mount_volume
    random_bytes 6M | split -b 10K -a 3 - mnt/
    unmount_volume
    printf '#!/bin/sh\ntee -a "%s/asked" | "%s" serve | cat\n' "$PWD" "$MPIRFS" >rsh
    same "$(mpirfs export vol | tar -t | wc -l)" 616
    # Each query names every segment that it scans.
    local segment
    segment=$(find a -name 'segment-*' -printf '%f\n' | sed -n '1s/segment-//p')
    same "$(od -An -v -tx1 asked | tr -d ' \n' | grep -o "$segment" | wc -l)" 3
}

test_export_saves_what_is_left_of_a_damaged_volume() {
    local share cache
    new_volume vol -n 4
    mkdir ref out
    random_file ref/before 1M
    random_file ref/hit 2M
    random_file ref/after 1M
    mount_volume
    cp ref/{before,hit,after} mnt
    ln mnt/hit mnt/twin
    unmount_volume
    for share in vol/backends/*/segment-*; do
        random_bytes 9 | dd "of=$share" bs=1 seek=$(($(stat -c %s "$share") / 2)) \
            conv=notrunc status=none
    done
    for cache in 256M 1M; do
        expect 3 'damaged: hit lacks [0-9]+ of its 2097152 bytes' mpirfs export vol -o "cache=$cache"
        tar -xf "$OUT" -C out
        same "$(echo out/*)" 'out/after out/before out/hit.damaged out/twin.damaged'
        cmp ref/before out/before
        cmp ref/after out/after
        (($(cmp -l ref/hit out/hit.damaged | wc -l) < 256 << 10))
    done
    expect 1 'hit is damaged' mpirfs cat vol hit
    cmp -n "$(stat -c %s "$OUT")" "$OUT" ref/hit
}

run_tests "$@"
