#!/bin/bash
# Commands that reach a daemon, and the same commands with none.
source "$(dirname "$0")/lib.sh"

filled_volume() {
    new_volume
    mount_volume
    random_file data 2M
    cp data mnt/data
    remount_volume
}

# The same story, whether the work is done by a daemon or by the command.
lose_and_repair() {
    expect 0 healthy mpirfs check "$1" --full
    rm -r vol/backends/3 vol/backends/5/*
    expect 3 '' mpirfs check "$1" --json
    holds '[.state, .backends[3, 5].state] == ["degraded", "missing", "empty"]'
    expect 3 'Next: reconnect backend 3' mpirfs repair "$1"
    expect 0 '' mpirfs repair "$1" --json --replace $'3=spare \xff'
    holds '.state == "healthy" and .rebuilt_bytes > 0 and .mended == [3]'
    [[ -d $'spare \xff' ]]
    expect 0 '^Freed' mpirfs compact "$1"
}

test_unmounted() {
    filled_volume
    unmount_volume
    lose_and_repair vol
}

test_mounted() {
    filled_volume
    unset MPIRFS_PASSPHRASE
    lose_and_repair mnt
    expect 0 '' mpirfs status vol --json
    holds ".mounted and .mountpoint == \"$PWD/mnt\" and .pid == $(daemons)"
    expect 1 'inside the mount point' mpirfs repair vol --replace 1=mnt/inside
    cmp data mnt/data
}

test_attach() {
    new_volume vol a b c d
    mount_volume
    echo kept >mnt/file
    unmount_volume
    rm -r vol
    expect 0 '^Attached .*healthy' mpirfs attach again d b a c
    mount_volume again
    same "$(cat mnt/file)" kept
}

test_rollback_needs_consent() {
    new_volume
    cp -a vol/backends old
    mount_volume
    echo later >mnt/file
    unmount_volume
    rm -r vol/backends
    mv old vol/backends
    expect 1 'accept-rollback' mount_volume
    mount_volume vol mnt -o accept_rollback
    same "$(ls mnt)" ''
}

test_fetch() {
    local i
    new_volume
    mount_volume
    mkdir mnt/tree
    for i in 1 2 3 4 5 6; do
        echo "$i" >"mnt/tree/$i"
        random_file "mnt/filler$i" 700K
    done
    ln mnt/tree/1 mnt/tree/again
    ln -s /nowhere mnt/tree/link
    mkfifo mnt/tree/pipe
    ln -s mnt/tree shortcut
    remount_volume
    mpirfs fetch shortcut mnt/tree/2
    same "$(counter rounds)" 1
    same "$(cat mnt/tree/[1-6] | xargs)" '1 2 3 4 5 6'
    same "$(counter rounds)" 1
    expect 0 'in 1 round$' mpirfs status mnt
    expect 1 'mnt/absent: No such file' mpirfs fetch mnt/absent
    truncate -s 0 mnt/filler*
    random_file mnt/large 24M
    remount_volume vol mnt -o cache=1M,spill=0
    expect 1 'cache' mpirfs fetch mnt
}

test_a_signal_interrupts_repair() {
    filled_volume
    unmount_volume
    rm vol/backends/2/*
    # A node that is slow to sync keeps the repair going until the signal has arrived.
    printf '#!/bin/sh\nexec strace -fo /dev/null -e trace=fsync,fdatasync' >rsh
    printf ' -e inject=fsync,fdatasync:delay_exit=200000 "%s" serve\n' "$MPIRFS" >>rsh
    chmod +x rsh
    ASAN_OPTIONS+=:detect_leaks=0 "$MPIRFS" repair vol --rsh ./rsh \
        --replace "2=ssh://node$PWD/vol/backends/2" 2>said &
    eventually compgen -G 'vol/backends/2/*'
    kill -TERM $!
    expect 1 '' wait $!
    grep -q 'interrupted.*run the command again' said
    printf '#!/bin/sh\nexec "%s" serve\n' "$MPIRFS" >rsh
    expect 0 healthy mpirfs repair vol --rsh ./rsh
}

test_other_users_are_turned_away() {
    filled_volume
    cp "$MPIRFS" program
    chmod -R a+rX vol
    expect 1 'another user mounted' as_nobody ./program compact vol
    expect 1 'another user mounted' as_nobody ./program umount mnt
    is_mounted
}

test_a_stopped_daemon_is_named() {
    filled_volume
    kill -STOP "$(counter pid)"
    expect 1 'does not answer' mpirfs status vol --timeout 0.2
    expect 1 'does not answer' mpirfs status mnt --timeout 0.2
    expect 1 'does not answer' mpirfs umount mnt --timeout 0.2
}

run_tests "$@"
