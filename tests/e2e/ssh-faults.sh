#!/bin/bash
# Nodes that fail, logins that go wrong, and text that must not become syntax.
# limit: 900
# shellcheck disable=SC2046 # lists of locations
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"
source "$(dirname "$0")/nodes.bash"

# Two of the faults would last for ever, so ending at all shows that the timeout applied. The waits
# run at once: there is one failed round, and one that succeeds.
test_failing_nodes_cost_one_timeout() {
    start_tapped_sshd
    mkdir files
    random_file files/small 1000
    stocked_volume
    keep_nodes 1 4
    mount_logged -o timeout=5
    local stopped killed
    stopped=$(server_of b1) killed=$(server_of b2)
    kill -STOP "$stopped" "$killed"
    echo 'slow 8' >tap/node3.conduct
    echo cut >tap/node4.conduct
    record up
    timeout 60 cmp files/small mnt/small &
    local reader=$!
    eventually test -s tap/node2.up
    kill -KILL "$killed"
    wait "$reader"

    same "$(counter rounds)" 2
    logged 'backend 1 is out of use: .*within 5 s'
    logged 'backend 2 is out of use: node2: the connection ended'
    logged 'backend 3 is out of use: .*kept saying that it was at work'
    logged 'backend 4 is out of use: node4: the connection ended'
    rm tap/*.conduct
    eventually has_state healthy
    unmount_volume
    eventually are_unlocked b?
}

# Each is back in use by the time the other has been given up, so they could take turns for ever.
test_slow_nodes_cannot_take_turns() {
    start_tapped_sshd
    mkdir files
    random_file files/small 1000
    stocked_volume
    keep_nodes 0 1
    mv b1 away
    mount_logged -o timeout=4
    echo 'slow 8' | tee tap/node{0,1}.conduct >/dev/null
    record up
    timeout -s KILL 60 cmp files/small mnt/small &
    eventually test -s tap/node0.up
    mv away b1
    wait $!
    (($(counter rounds) <= 3)) || fail "the read took $(counter rounds) rounds"
}

# With four nodes left, shares are streamed from three, and the fourth is the way round a slow one.
test_a_slow_node_does_not_hold_up_streaming() {
    start_tapped_sshd
    mkdir files
    random_file files/small 1000
    stocked_volume
    rm -r b{4..9}
    keep_nodes 0 0
    mount_logged -o timeout=4
    echo 'slow 4' >tap/node0.conduct
    timeout -s KILL 60 cmp files/small mnt/small
    logged 'backend 0 is out of use: it did not answer in time'
    rm tap/node0.conduct
}

# With three nodes and a quorum of three, no write can go on without the slow one.
test_endless_heartbeats_stall_no_write_and_no_repair() {
    local locations
    start_tapped_sshd
    mapfile -t locations < <(nodes 0 2)
    new_volume vol --code rs -k 2 "${locations[@]}"
    mount_logged -o timeout=3
    echo 'slow 6' >tap/node0.conduct
    expect 1 'Read-only|Input/output' timeout -s KILL 60 dd if=/dev/zero of=mnt/f count=1 conv=fsync
    logged 'backend 0 is out of use: it did not answer in time'
    fusermount3 -u mnt

    rm b0/*
    expect 3 'did not answer in time' timeout -s KILL 60 "$MPIRFS" repair vol --timeout 3
    rm tap/node0.conduct
}

# refused PATTERN HOST [FLAG...]: init fails with that cause, names the host and makes nothing.
refused() {
    expect 1 "$2: .*$1" mpirfs init --kdf-cost 4 "${@:3}" vol "ssh://$2$PWD/b0" b1
    refute test -e vol -o -e b0 -o -e b1
}

# A share takes three timeouts to cross, and each of its files a third of one.
test_a_slow_link_does_not_fail_a_repair() {
    new_volume vol b{0..9} --code rs -k 8
    mount_volume
    random_file mnt/large 200M
    unmount_volume
    export MPIRFS_RSH="env LAG_RATE=2800 $TOOLS/lag 0 $MPIRFS"
    mpirfs repair vol --timeout 3 --replace "9=ssh://node9$PWD/far"
    rm far/segment-*
    mount_volume vol mnt -o timeout=3
    while touch mnt/busy && sync mnt/busy; do :; done &
    mpirfs repair mnt
}

test_a_node_that_comes_up_during_a_repair_is_checked_too() {
    local commits
    new_volume vol b{0..3}
    mount_volume
    random_file mnt/small 1000
    unmount_volume
    commits=(b3/commit-*)
    printf rotten | dd of="${commits[-1]}" bs=1 seek=100 conv=notrunc status=none
    sed -Ei "s|^backend 3 = .*|backend 3 = ssh://node3$PWD/b3|" vol/config
    cat >rsh <<END
#!/bin/sh
echo >>"$PWD/logins"
[ "\$(wc -l <"$PWD/logins")" -gt 2 ] && exec "$MPIRFS" serve
END
    chmod +x rsh
    mpirfs repair vol --rsh "$PWD/rsh"
    cmp "${commits[-1]}" "b0/${commits[-1]#b3/}"
}

test_failed_logins_name_the_host_and_the_cause() {
    start_tapped_sshd
    refused 'mpirfs was not found.*--remote-path' node1 --remote-path /nowhere/mpirfs
    refused 'mpirfs cannot be run there' node1 --remote-path "$SSHD/key"

    echo 'version 2' >tap/node2.conduct
    refused 'protocol version 2 and we speak version 1' node2

    echo 'echo Welcome to this machine' >"$SSHD/home/.bashrc"
    refused 'login printed text \("Welcome to this machine"\)' node3 --rsh "$SSH"
    echo 'echo Harmless >&2' >"$SSHD/home/.bashrc"

    : >"$SSHD/authorized_keys"
    refused 'refused our key' node4

    echo "loopback $(<"$SSHD/key.pub")" >"$SSHD/known_hosts"
    refused 'host key is unknown or has changed' node5
    : >"$SSHD/known_hosts"
    refused 'host key is unknown or has changed' node6

    kill "$SSHD_PID"
    wait "$SSHD_PID" || true
    refused 'cannot be reached.*Connection refused' node7
}

# shellcheck disable=SC2016 # the point is that nothing expands them
test_odd_text_is_not_syntax() {
    start_sshd
    local odd='a b '\''c'\'' "d" $(touch made) `touch made`;touch made #~*\%h'
    ln -s "$MPIRFS" "$SSHD/$odd"
    new_volume vol --remote-path "$SSHD/$odd" "ssh://node0$PWD/$odd" "ssh://node1$PWD/-$odd "
    mount_volume
    echo text >mnt/file
    remount_volume
    has_state healthy
    same "$(<mnt/file)" text
    ls -- "$odd"/header-* "-$odd "/header-*
    same "$(find . -name made)" ''

    local location
    for location in -oProxyCommand=true -x@node0 me@-x '[-x]' 'node0;true' '$(true)' 'a b@node0'; do
        expect 2 'is not a backend' mpirfs init --rsh 'touch ran' other "ssh://$location$PWD/x" y
    done
    refute test -e ran
}

test_addresses_and_aliases() {
    has_ipv6_loopback || fail "this test needs the address ::1; enable IPv6 on the loopback device"
    start_sshd
    # What people set for their interactive logins must not disturb a node.
    cat >>"$SSHD/ssh_config" <<END
Host node0
    RequestTTY force
    RemoteCommand true
    PermitLocalCommand yes
    LocalCommand echo hello
    ControlMaster auto
    ControlPath $PWD/master
END
    new_volume vol $(nodes 0 0) "ssh://root@[::1]:$SSHD_PORT$PWD/b1" "ssh://127.0.0.1:$SSHD_PORT$PWD/b2"
    mount_volume
    echo text >mnt/file
    sync mnt/file
    has_state healthy
    refute test -e master
    grep -q 'Accepted publickey for root from ::1' "$SSHD/log"
}

test_a_busy_sshd_is_tried_again() {
    start_sshd 'MaxStartups 2'
    new_volume vol $(nodes 0 3)
    grep -qi 'drop connection .* MaxStartups' "$SSHD/log"
}

# That is how a newer ssh shows that it was dropped, and how a quiet one shows any failure.
test_a_wordless_failure_is_tried_again_unless_ssh_is_quiet() {
    start_sshd
    cat >rsh <<END
#!/bin/bash
if [[ " \$* " != *' -G '* ]] && mkdir "$PWD/failed" 2>/dev/null; then exit 255; fi
exec $SSH "\$@"
END
    chmod +x rsh
    MPIRFS_RSH="$PWD/rsh -q" expect 1 'the connection ended' new_volume vol $(nodes 0 2)
    rmdir failed
    MPIRFS_RSH=$PWD/rsh new_volume vol $(nodes 0 2)
    test -d failed
}

test_restrict_as_a_forced_command() {
    start_sshd
    mkdir allowed allowed-not outside
    ln -s ../outside allowed/link
    echo "restrict,command=\"mpirfs serve --restrict $PWD/allowed\" $(<"$SSHD/key.pub")" \
        >"$SSHD/authorized_keys"

    local path
    for path in outside allowed-not allowed/../outside allowed/link allowed/link/new; do
        expect 1 'node0: .*--restrict' mpirfs init vol "ssh://node0$PWD/$path" b1
    done
    new_volume vol --remote-path ignored "ssh://node0$PWD/allowed/0" "ssh://node1$PWD/allowed/1"
    mount_volume
    echo text >mnt/file
    remount_volume
    same "$(<mnt/file)" text

    mv allowed/1 outside/1
    ln -s ../outside/1 allowed/1
    same "$(counter 'backends[1].state')" missing
    same "$(find outside allowed-not -mindepth 1 -maxdepth 1)" outside/1
}

# A node must fail as a directory does, or a disk that only refuses writes would be lost to reading.
test_a_read_only_disk_stays_in_use() {
    start_sshd
    mkdir b0
    mount -t tmpfs -o size=64M disk b0
    new_volume vol $(nodes 0 0) b{1..9}
    mount -o remount,ro b0
    mount_logged
    echo text >mnt/file
    sync mnt/file
    same "$(counter 'backends[0].state')" stale
    refute grep 'out of use' log
}

run_tests "$@"
