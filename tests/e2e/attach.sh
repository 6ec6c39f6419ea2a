#!/bin/bash
# A lost volume folder, a second client, and a change of passphrase.
source "$(dirname "$0")/backends.bash"

lost_folder() {
    local before chosen
    filled_volume
    before=$(identities b)
    for chosen in '9 4 0' "$(random_below 10 3)"; do
        echo "with $chosen"
        read -ra chosen <<<"$chosen"
        rm -r vol
        expect 0 'read-only, 3 of 10' mpirfs attach vol "${chosen[@]/#/b/}"
        reads_back
    done
    rm -r vol
    expect 0 healthy mpirfs attach vol b/{5..9} b/{4..0}
    same "$(identities b)" "$before"

    # From k backends to a whole volume: one more is found again, and the rest are made anew.
    rm -r vol
    expect 0 '' mpirfs attach vol b/{7,8,9}
    repairs --replace 0=b/0 --replace={1=new/1,2=new/2,3=new/3,4=new/4,5=new/5,6=new/6}
    holds ".rebuilt_bytes == 6 * 4 * $SHARE"
    mount_volume
    add_file later
    unmount_volume
    take_away 0 7 8 9
    reads_back
}

test_any_k_backends_bring_back_every_file() {
    each_code lost_folder
}

test_attach_refuses_and_leaves_no_folder() {
    use_code msr
    filled_volume
    new_volume other
    mkdir empty
    cp -a b/1 copy
    expect 1 'reading needs 3' mpirfs attach new b/0 b/1
    MPIRFS_PASSPHRASE=wrong expect 12 'wrong passphrase' mpirfs attach new b/*
    expect 1 'another volume' mpirfs attach new b/{0..3} other/backends/4
    expect 2 'second copy' mpirfs attach new b/{0..3} copy
    expect 10 'none of these' mpirfs attach new empty
    refute test -e new
}

test_a_folder_that_is_used_again_forgets_its_old_volume() {
    use_code msr
    filled_volume
    rm vol/config
    new_volume vol
    mount_volume
}

# A directory made anew has no lock on it, as on a filesystem whose locks reach no other machine.
shake_off_locks() {
    local i
    mv b locked
    for i in {0..9}; do
        mkdir -p "b/$i"
        mv "locked/$i"/* "b/$i"
    done
}

two_clients() {
    local first
    filled_volume
    mount_volume
    add_file first
    expect 0 '' mpirfs attach twin b/*
    expect 11 'another mpirfs client' mount_volume twin second
    expect 11 'another mpirfs client' mpirfs repair twin

    first=$(counter pid)
    kill -STOP "$first"
    eventually grep -q '^State:.T' "/proc/$first/status"
    shake_off_locks
    mount_volume twin second
    echo 'from the second' | tee ref/second >second/second
    unmount_volume second
    kill -CONT "$first"

    expect 1 'Read-only|Input/output' dd if=ref/f0 of=mnt/refused conv=fsync
    expect 0 'another client has written' mpirfs status mnt
    fusermount3 -u mnt # `mpirfs umount` would hold on to what could not be committed
    eventually has_ended "$first"
    reads_back
    passes_check
}

test_two_clients_cannot_both_write() {
    each_code two_clients
}

new_passphrase() {
    local shares
    filled_volume
    shares=$(identities b/*/segment-*)
    echo 'battery staple' >new.txt
    take_away 4
    expect 0 'backend 4 was not reached' mpirfs passwd vol --new-passfile new.txt
    bring_back 4
    status_is degraded '. . . . stale . . . . .'
    expect 12 'wrong passphrase' mpirfs mount vol mnt

    MPIRFS_PASSPHRASE='battery staple'
    reads_back
    repairs
    same "$(identities b/*/segment-*)" "$shares"
    same "$(echo b/*/header-* | wc -w)" 10
    rm -r vol
    MPIRFS_PASSPHRASE='correct horse' expect 12 '' mpirfs attach vol b/{3,4,5}
    expect 0 '' mpirfs attach vol b/{3,4,5}
    expect 1 'writing needs 6' mpirfs passwd vol --new-passfile new.txt
    reads_back
}

test_the_passphrase_changes() {
    each_code new_passphrase
}

# As a crash leaves it: a few backends have the new header beside the old one.
test_a_half_changed_passphrase_can_be_finished_or_made_again() {
    use_code msr
    filled_volume
    cp -a b before
    echo 'battery staple' >new.txt
    expect 0 '' mpirfs passwd vol --new-passfile new.txt
    cp b/0/header-* before/0
    cp b/5/header-* before/5
    rm -r b
    cp -a before b
    reads_back
    repairs --passfile new.txt
    expect 12 '' mpirfs check vol

    rm -r b
    mv before b
    echo 'a third' >third.txt
    expect 0 '' mpirfs passwd vol --new-passfile third.txt
    expect 12 '' mpirfs check vol --passfile new.txt
    expect 0 healthy mpirfs check vol --passfile third.txt
}

test_a_newer_format_is_refused_by_name() {
    local header before
    use_code msr
    filled_volume
    for header in b/*/header-*; do
        printf '\2' | dd of="$header" bs=1 seek=8 conv=notrunc status=none
    done
    before=$(identities b)
    expect 1 'format version 2, and this mpirfs reads up to version 1' mpirfs mount vol mnt
    expect 1 'format version 2' mpirfs repair vol
    expect 1 'format version 2' mpirfs attach new b/*
    sed -i 's/^format = 1/format = 3/' vol/config
    expect 1 'format version 3' mpirfs status vol
    same "$(identities b)" "$before"
}

run_tests "$@"
