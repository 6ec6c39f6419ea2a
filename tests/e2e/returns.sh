#!/bin/bash
# Synced data comes back after the volume went on without it. It can look just like the remains of a
# crash, and must be kept all the same (safety rules 1, 2, 7).
source "$(dirname "$0")/backends.bash"

# add_thesis: sets THESIS to the id of its commit, which backend 0 must take.
add_thesis() {
    local links
    add_file thesis 300000
    links=(b/0/commit-*)
    THESIS=${links[-1]##*-}
    THESIS=${THESIS:0:8}
}

thesis_is_kept() {
    mount_volume vol mnt -o "ro,history=$THESIS"
    cmp ref/thesis mnt/thesis
    unmount_volume
}

write_more() {
    mount_volume
    echo more >>mnt/more
    unmount_volume
}

# Backends 0 to 5 have `thesis` and its writer's claim, and are away. The others have the claim.
quorum_is_away_after_a_crash() {
    use_code msr
    filled_volume 1
    mount_volume
    add_file earlier
    take_away {6..9}
    add_thesis
    crash_volume
    bring_back {6..9}
    take_away {0..5}
}

# new_folder BACKEND...
new_folder() {
    rm -r vol
    mpirfs attach vol "$@" >/dev/null
}

# return_in_place INDEX...: instead of whatever stands at their locations.
return_in_place() {
    rm -rf "${@/#/b/}"
    bring_back "$@"
}

# The volume is written on backends 4 to 9, and then 0 to 3 come back.
four_return_as_a_fork() {
    write_more
    bring_back {0..3}
    new_folder b/{0..9}
    expect 3 '' mpirfs repair --json vol
    conditions_are 'forked forked forked forked . . . . . .'
    thesis_is_kept
}

test_a_rollback_keeps_what_a_crashed_writer_had_synced() {
    quorum_is_away_after_a_crash
    mkdir b/{0..5}
    repairs --accept-rollback
    return_in_place {0..5}
    expect 1 'different histories' mpirfs repair vol
    thesis_is_kept
}

test_it_is_kept_from_a_new_folder_and_on_disks_that_return_one_by_one() {
    local index
    quorum_is_away_after_a_crash
    mkdir b/{0..5}
    repairs --accept-rollback
    new_folder b/{0..9}
    for index in 0 1 2; do
        return_in_place "$index"
        write_more
        expect 3 "$index  forked" mpirfs repair vol
    done
    thesis_is_kept
}

test_blank_disks_do_not_outvote_those_that_they_replaced() {
    quorum_is_away_after_a_crash
    new_folder b/{6..9}
    # Five are no quorum, so no commit can follow the first repair. The second finds five witnesses.
    refute mpirfs repair vol --replace 4=b/4 >"$OUT"
    refute mpirfs repair vol --replace 5=b/5 >"$OUT"
    four_return_as_a_fork
}

test_disks_with_only_a_header_outvote_nothing() {
    local index
    quorum_is_away_after_a_crash
    for index in 4 5; do
        mkdir "b/$index"
        cp -a "away/$index"/header-* "b/$index"
    done
    new_folder b/{4..9}
    mount_volume
    eventually compgen -G 'b/4/commit-*'
    eventually compgen -G 'b/5/commit-*'
    unmount_volume
    new_folder b/{4..9}
    four_return_as_a_fork
}

test_a_rollback_onto_a_backup_keeps_the_disks_that_were_away() {
    use_code msr
    filled_volume 1
    cp -a b backup
    mount_volume
    add_thesis
    crash_volume
    restore {3..9}
    take_away 0 1 2
    expect 3 'accepting the rollback' mpirfs repair vol --accept-rollback
    bring_back 0 1 2
    write_more
    expect 3 '0  forked' mpirfs repair vol
    thesis_is_kept
}

# after_a_live_backup COMMAND: the backup has the mount's claim, and outbids it when it is tried
# out. It then replaces seven backends. The other three have `thesis`, but not what came later.
after_a_live_backup() {
    use_code msr
    filled_volume 1
    mount_volume
    add_file earlier
    cp -a b backup
    add_thesis
    take_away 0 1 2
    "$1"
    add_file later
    unmount_volume
    mpirfs attach try backup/* >/dev/null
    mount_volume try
    touch mnt/probe
    unmount_volume
    bring_back 0 1 2
    restore {3..9}
    expect 1 'different histories' mpirfs repair vol --accept-rollback
}

test_choosing_a_live_backup_keeps_the_other_history() {
    after_a_live_backup true
    expect 3 '0  forked' mpirfs repair vol --history "$(history_on 9)"
    write_more
    thesis_is_kept
}

test_a_rebuild_to_a_quorum_is_remembered_without_its_folder() {
    quorum_is_away_after_a_crash
    new_folder b/{6..9}
    refute mpirfs repair vol --replace 4=b/4 --replace 5=b/5 >"$OUT"
    new_folder b/{4..9}
    four_return_as_a_fork
}

test_choosing_a_live_backup_for_a_new_folder_keeps_the_other_history() {
    local id
    after_a_live_backup true
    id=$(history_on 9)
    new_folder b/{0..9} --history "$id"
    write_more
    expect 3 '0  forked' mpirfs repair vol
    thesis_is_kept
}

# torn_commit INDEX...: a mount crashes in its first commit, which only these backends take.
torn_commit() {
    local index links
    cp -a b before
    cp vol/seen seen
    mount_volume
    touch mnt/torn
    sync mnt/torn
    crash_volume
    links=(b/0/commit-*)
    for index in {0..9}; do
        cp -an "before/$index"/commit-* "b/$index"
        if [[ " $* " != *" $index "* ]]; then rm "b/$index/${links[-1]##*/}"; fi
    done
    cp seen vol/seen
}

test_a_crash_long_after_a_large_rebuild_leaves_no_fork() {
    use_code msr
    filled_volume 1
    empty_out {4..9}
    repairs
    mount_volume
    add_file more
    unmount_volume
    torn_commit 0
    repairs
    reads_back
}

test_a_crash_before_backends_are_moved_leaves_no_fork() {
    use_code msr
    filled_volume 1
    torn_commit 0 1
    repairs --replace 6=new6 --replace 7=new7 --replace 8=new8 --replace 9=new9
    reads_back
}

test_a_live_backup_is_not_chosen_unasked_after_another_mount() {
    after_a_live_backup remount_volume
    same "$(history_on 0)" "$THESIS"
}

run_tests "$@"
