#!/bin/bash
# What a user's ssh configuration may say, and what starting ssh must not disturb.
# builds: plain
# long builds: asan
source "$(dirname "$0")/lib.sh"
source "$(dirname "$0")/sshd.bash"

# configure LINE...: ahead of the rest, since ssh keeps the first value that it sees.
configure() {
    printf '%s\n' "$@" "$(<"$SSHD/ssh_config")" >"$SSHD/ssh_config"
}

test_settings_for_other_uses_do_not_break_a_node() {
    start_sshd
    configure 'SessionType none' 'StdinNull yes' 'ForkAfterAuthentication yes' \
        'IgnoreUnknown UseKeychain' 'UseKeychain yes'
    new_volume vol "$(nodes 0 0)" a b --timeout 5
    expect 0 'healthy, 3 of 3' mpirfs status vol --timeout 5
}

test_aliases_of_one_host_are_noticed() {
    start_sshd
    expect 0 '2 nodes are on the host node0, which is 127.0.0.1,' \
        new_volume vol "$(nodes 0 0)" "$(nodes 1 1)" a
}

test_a_jump_host_cannot_ask() {
    start_sshd
    printf '#!/bin/sh\ntouch "%s/asked"\necho no\n' "$PWD" >askpass
    chmod +x askpass
    configure 'Host node0' 'ProxyJump node1' 'Host node1' 'HostKeyAlias stranger'
    DISPLAY=:none SSH_ASKPASS=$PWD/askpass expect 1 'its host key is unknown' timeout 20 \
        script -qec "${MPIRFS@Q} init vol $(nodes 0 0) a b" /dev/null
    refute grep -q 'continue connecting' "$OUT"
    [[ ! -e asked ]]
}

test_an_upload_survives_attempts_to_reach_a_node() {
    mkdir remote cloud mnt
    : >rclone.conf
    printf '#!/bin/sh\necho >>"%s/tries"\n[ ! -e "%s/down" ] && exec "%s" serve\n' \
        "$PWD" "$PWD" "$MPIRFS" >rsh
    chmod +x rsh
    rclone --config rclone.conf --cache-dir cache mount --bwlimit 2M --buffer-size 0 cloud remote &
    eventually is_mounted remote
    new_volume vol a remote/share "ssh://node$PWD/n" --rsh ./rsh
    touch down
    "$MPIRFS" mount -f vol mnt 2>log &
    eventually is_mounted
    : >tries
    random_bytes 8M | dd of=mnt/file bs=1M iflag=fullblock conv=fsync status=none
    [[ -s tries ]]
    refute grep 'backend 1' log
}

run_tests "$@"
