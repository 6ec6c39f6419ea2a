#!/bin/bash
# Copies of the backends that were written to elsewhere, and have come back (safety rules 2, 3, 7).
source "$(dirname "$0")/backends.bash"

# forked_volume MOUNTS: ./backup has been mounted that often and has `probe`; the volume has `thesis`.
forked_volume() {
    local i
    use_code msr
    filled_volume 1
    cp -a b backup
    mpirfs attach try backup/* >/dev/null
    for ((i = 0; i < $1; i++)); do
        mount_volume try
        echo "$i" >mnt/probe
        unmount_volume
    done
    mount_volume
    add_file thesis 300000
    unmount_volume
}

test_one_restored_disk_does_not_outvote_nine() {
    local before mounts
    for mounts in 1 2; do
        mkdir "$mounts"
        cd "$mounts"
        forked_volume "$mounts"
        restore 3
        before=$(identities b/3)
        expect 0 degraded mpirfs status vol
        expect 3 '' mpirfs repair --json vol
        conditions_are '. . . forked . . . . . .'
        holds '.advice[0] | test("--replace 3=.*--discard-fork")'
        expect 0 '3  forked' mpirfs status vol

        mount_volume
        add_file more
        mpirfs compact mnt
        unmount_volume
        reads_back
        same "$(identities b/3)" "$before"

        expect 0 'discarding the fork on backend 3: .* has 1 file .* of its own' \
            mpirfs repair vol --discard-fork
        passes_check
        reads_back
        cd ..
    done
}

test_a_fork_can_be_looked_at_and_kept() {
    local id
    forked_volume 2
    restore 2 3 4
    expect 3 'another history' mpirfs check vol
    id=$(grep -oEm1 'another history, [0-9a-f]{8}' "$OUT" | cut -d' ' -f3)
    mount_volume vol mnt -o "ro,history=$id"
    same "$(<mnt/probe)" 1
    refute test -e mnt/thesis
    expect 11 'unmount it' mpirfs repair vol --history "$id"
    unmount_volume
    reads_back

    expect 2 'no backend that is up has history' mpirfs check vol --history 12345678
    repairs --replace 2=new2 --replace 3=new3 --replace 4=new4
    mpirfs attach kept b/{2,3,4} >/dev/null
    mount_volume kept mnt -o ro
    same "$(<mnt/probe)" 1
}

test_a_fork_that_returns_under_a_mount_is_left_alone() {
    forked_volume 2
    mount_volume
    add_file first
    restore 0 1
    add_file second
    expect 0 '' mpirfs status --json mnt
    conditions_are 'forked forked . . . . . . . .'
    expect 0 'discarding the fork on backend 1' mpirfs repair mnt --discard-fork
    unmount_volume
    reads_back
}

test_a_new_folder_goes_by_the_quorum() {
    forked_volume 2
    restore 0 1 2 3
    rm -r vol
    mpirfs attach vol b/* >/dev/null
    reads_back
}

test_an_even_split_is_refused_and_described() {
    local before ours
    forked_volume 2
    restore {0..4}
    reads_back # the folder remembers
    rm -r vol
    before=$(identities b)
    expect 1 'different histories' mpirfs attach vol b/*
    [[ $(history_on 0) ]] || fail "the other history is not described"
    ours=$(history_on 9)
    same "$(identities b)" "$before"

    mpirfs attach vol b/* --history "$ours" >/dev/null
    reads_back
    repairs --discard-fork
    reads_back
}

test_a_quorum_against_the_folder_is_refused() {
    local ours
    forked_volume 2
    restore {0..6}
    expect 1 'and last seen here' mount_volume
    ours=$(history_on 9)
    expect 1 'different histories' mpirfs repair vol --accept-rollback --discard-fork
    expect 0 '' mpirfs status --json vol
    holds '.undecided and (.advice[0] | test("--history ID"))'

    expect 3 "repair vol --history $ours --discard-fork" mpirfs repair vol --history "$ours"
    repairs --history "$ours" --discard-fork
    reads_back
}

test_a_fork_on_every_disk_is_a_rollback_whatever_its_number() {
    forked_volume 3
    restore {0..9}
    expect 1 'gives up every later change.* with about [0-9.]+ KiB' mount_volume
    expect 0 '' mpirfs status --json vol
    holds '.rolled_back'
    expect 0 'accepting the rollback: .*last changed' mpirfs repair vol --accept-rollback
    mount_volume
    same "$(<mnt/probe)" 2
}

test_a_rollback_is_not_offered_while_the_newer_disks_are_away() {
    forked_volume 0
    restore {0..5}
    take_away {6..9}
    expect 1 'Bring back the missing backends first' mount_volume
    refute grep -q -- --accept-rollback "$ERR"
    expect 0 'bring back backends 6, 7, 8, 9' mpirfs status vol
    refute grep -q -- --accept-rollback "$OUT"
    bring_back {6..9}
    repairs
    reads_back
}

test_disks_that_were_only_unmounted_survive_a_rollback() {
    use_code msr
    filled_volume 1
    take_away {6..9}
    mount_volume
    add_file thesis
    unmount_volume
    bring_back {6..9}
    take_away {0..5}
    mkdir b/{0..5}
    expect 0 'see that no disk is just unmounted, and bring back backends 0' mpirfs status vol
    repairs --accept-rollback

    rm -r b/{0..5}
    bring_back {0..5}
    expect 1 'different histories' mpirfs repair vol
    mount_volume vol mnt -o "ro,history=$(history_on 0)"
    diff -r ref mnt
}

# The volume is not written meanwhile, so this copy descends from it.
tried_out_copy() {
    use_code msr
    filled_volume 1
    cp -a b backup
    mpirfs attach try backup/* >/dev/null
    mount_volume try
    rm mnt/f0
    unmount_volume
}

test_a_descendant_on_one_disk_is_a_fork() {
    tried_out_copy
    restore 3
    empty_out {6..9}
    expect 3 '' mpirfs repair --json vol
    conditions_are '. . . forked . . . . . .'
    reads_back
}

test_a_descendant_that_no_quorum_took_needs_a_choice() {
    tried_out_copy
    restore 0 1 2
    expect 1 'different histories' mpirfs repair vol --discard-fork
    repairs --history "$(history_on 9)" --discard-fork
    reads_back
}

test_a_descendant_that_was_called_a_fork_is_discarded_as_one() {
    tried_out_copy
    mount_volume
    restore 0 1 2
    expect 0 '2  forked' mpirfs status mnt
    unmount_volume
    refute grep -Eq 'bytes|file' vol/notes
    repairs --discard-fork
    reads_back
}

test_a_passphrase_that_was_changed_in_a_copy_does_not_spread() {
    forked_volume 0
    echo 'of the copy' >other.txt
    mpirfs passwd try --new-passfile other.txt
    restore 3
    status_is degraded '. . . stale . . . . . .'
    take_away {6..9}
    reads_back
    bring_back {6..9}
    mount_volume vol mnt --passfile other.txt
    add_file more
    eventually compgen -G "b/3/$(cd b/0 && echo segment-* | cut -d' ' -f1)"
    unmount_volume
    reads_back
}

test_a_broken_fork_blocks_nothing() {
    local index links
    forked_volume 3
    restore 0 1 2
    for index in 0 1 2; do
        links=("b/$index"/commit-*)
        rm "${links[-2]}"
    done
    reads_back
}

test_status_sees_a_fork_that_was_copied_over_a_disk() {
    forked_volume 1
    mount_volume
    mpirfs compact mnt
    unmount_volume
    mpirfs compact vol
    cp -a backup/4/. b/4
    status_is degraded '. . . . stale . . . . .'
}

# The last commit seen is gone, but three backends have an earlier one of the same mount.
test_a_rollback_does_not_erase_what_is_left_of_the_seen_history() {
    forked_volume 2
    mount_volume
    add_file earlier
    take_away 0 1 2
    random_file mnt/later 1000
    unmount_volume
    bring_back 0 1 2
    restore {3..9}
    refute mpirfs repair vol --accept-rollback >"$OUT" 2>"$ERR"
    mpirfs repair vol --accept-rollback --discard-fork --history "$(history_on 0)"
    reads_back
}

test_nor_if_its_disks_dropped_out_at_different_commits() {
    forked_volume 2
    mount_volume
    add_file earlier
    take_away 0 1
    random_file mnt/later 1000
    sync mnt/later
    take_away 2
    rm mnt/later
    unmount_volume
    bring_back 0 2
    restore {3..9}
    expect 1 'different histories' mpirfs repair vol --accept-rollback
    expect 0 'first bring back backend 1 ' mpirfs status vol
    bring_back 1
    expect 1 'different histories' mpirfs repair vol --accept-rollback
    mount_volume vol mnt -o "ro,history=$(history_on 2)"
    cmp ref/earlier mnt/earlier
}

test_a_discarded_fork_is_not_healthy_before_a_commit() {
    forked_volume 2
    restore 3
    take_away {5..9}
    mount_volume
    refute mpirfs repair --json mnt --discard-fork >"$OUT"
    holds '.backends[3].detail | test("discarded fork")'
    bring_back {5..9}
    repairs
}

test_a_rollback_is_accepted_once_even_if_no_commit_can_follow() {
    use_code msr
    filled_volume 1
    cp -a b backup
    mount_volume
    add_file lost
    unmount_volume
    rm ref/lost
    restore {0..9}
    mount -o bind,ro b b
    refute mpirfs repair vol --accept-rollback
    umount b
    repairs
    reads_back
}

run_tests "$@"
