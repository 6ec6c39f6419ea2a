#!/bin/bash
# Backends that are not what their locations promise: traded, stale, foreign, empty or rolled back.
source "$(dirname "$0")/backends.bash"

# rotate INDEX...: each takes the place of the one before it.
rotate() {
    local last=spare index
    for index; do
        mv "b/$index" "b/$last"
        last=$index
    done
    mv b/spare "b/$last"
}

traded_places() {
    filled_volume
    rotate {0..9}
    status_is healthy '. . . . . . . . . .'
    holds ".backends[1].location == \"$PWD/b/0\""
    mount_volume
    rotate 2 5 7
    diff -r ref mnt
    rotate 0 1
    add_file later
    eventually is_healthy
    unmount_volume
    rotate 3 4
    empty_out 3
    repairs
    passes_check
    reads_back
}

test_backends_trade_places() {
    each_code traded_places
}

stale_backends() {
    local had
    filled_volume
    mount_volume
    add_file doomed
    unmount_volume
    cp -a b old
    mount_volume
    rm {ref,mnt}/doomed
    add_file later
    unmount_volume

    # Even a majority of old copies loses to k current ones.
    rm -r b/{0..6}
    cp -a old/{0..6} b
    status_is degraded 'stale stale stale stale stale stale stale . . .'
    reads_back
    had=$(identities b/*/segment-*)
    repairs
    holds ".rebuilt_bytes == 7 * $SHARE"
    same "$(identities b/*/segment-* | grep -cFx "$had")" 13
    same "$(echo b/0/segment-* | wc -w)" 2
    take_away {3..9}
    reads_back
    bring_back {3..9}

    # After an outage it catches up unasked.
    mount_volume
    take_away 2
    add_file missed
    had=$(identities away/2/segment-* | sed s/^away/b/)
    bring_back 2
    eventually is_healthy
    same "$(identities b/2/segment-* | grep -Fx "$had")" "$had"

    # Restored while the mount believes it current.
    mv b/5 b/5.current
    cp -a old/5 b
    add_file last
    diff -r ref mnt
    eventually is_healthy
    unmount_volume
    take_away 0 1 3 4 6 7 8
    reads_back
}

test_stale_backends_get_what_they_missed() {
    each_code stale_backends
}

not_ours() {
    local before
    filled_volume
    new_volume other --code "$CODE" -k 3
    mount_volume
    take_away 1 2 3 4
    mv other/backends/1 b
    cp -a b/0 b/2
    mkdir b/3
    before=$(identities b/{1,2})
    add_file later
    diff -r ref mnt
    status_is degraded '. foreign foreign empty missing . . . . .'
    holds '.backends[1].detail | test("another volume")'
    expect 0 '' mpirfs compact mnt
    remount_volume
    add_file last
    unmount_volume
    same "$(echo b/3/*)" 'b/3/*'

    expect 3 '' mpirfs repair --json vol
    states_are '. foreign foreign . missing . . . . .'
    expect 1 'another volume' mpirfs repair vol --replace 1=b/1
    rm b/1/header-*
    before=$(grep -v b/1/header <<<"$before")
    expect 3 '' mpirfs repair --json vol
    states_are '. foreign foreign . missing . . . . .'
    refute test -e b/4
    repairs --replace 1=new/1 --replace 2=new/2 --replace 4=b/4
    same "$(identities b/{1,2})" "$before"
    reads_back
}

test_foreign_empty_and_missing_backends_are_left_alone() {
    each_code not_ours
}

rolled_back() {
    local before
    filled_volume
    cp -a b old
    mount_volume
    echo 'to be given up' >mnt/later
    unmount_volume
    mv b newer
    mv old b

    before=$(identities b)
    expect 1 'rolled back.*--accept-rollback' mpirfs mount vol mnt
    expect 1 'rolled back' mpirfs repair vol
    expect 1 'rolled back' mpirfs check vol
    expect 0 'rolled back' mpirfs status --json vol
    holds '.state == "unavailable" and (.advice | any(test("--accept-rollback")))'
    same "$(identities b)" "$before"
    mount_volume vol mnt --accept-rollback
    unmount_volume

    # What was given up stays so, even when backends that have it return.
    rm -r b/{0..6}
    mv newer/{0..6} b
    reads_back
    repairs
    take_away {3..9}
    reads_back
}

test_a_rollback_of_all_backends_is_refused_until_accepted() {
    each_code rolled_back
}

run_tests "$@"
