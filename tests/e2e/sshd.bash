# shellcheck shell=bash
# A real sshd on loopback, with keys and configuration of its own. Source this after lib.sh, or set
# MPIRFS yourself. It needs root. Nothing in ~/.ssh or /etc/ssh is read or written.
#
#     start_sshd
#     mpirfs init vol $(nodes 0 9)
#
# sshd is a background job of the caller, which lib.sh ends. Other callers kill $SSHD_PID.

# start_sshd [SSHD_CONFIG_LINE...]: sets SSHD (its folder), SSHD_PID, SSHD_PORT, SSH (a command that
# reaches it) and MPIRFS_RSH. The hosts node0, node1, ... are aliases for it. Logins have $SSHD/home
# as their home, and $MPIRFS on their path.
start_sshd() {
    local tries
    SSHD=$PWD/sshd
    mkdir -p "$SSHD"/{bin,home} /run/sshd # sshd's empty chroot; its service makes the same
    ln -s "$MPIRFS" "$SSHD/bin/mpirfs"
    ssh-keygen -qt ed25519 -N '' -f "$SSHD/host_key"
    ssh-keygen -qt ed25519 -N '' -f "$SSHD/key"
    cp "$SSHD/key.pub" "$SSHD/authorized_keys"
    echo "loopback $(<"$SSHD/host_key.pub")" >"$SSHD/known_hosts"

    # Only binding a port shows that it is free. These lie below the ephemeral range. They do not
    # follow the seed, which tests that run at the same time share.
    for ((tries = 0; tries < 20; tries++)); do
        SSHD_PORT=$((10000 + SRANDOM % 20000))
        write_sshd_config "$@" >"$SSHD/sshd_config"
        if sshd_listens; then break; fi
    done
    if ((tries == 20)); then
        echo "sshd did not start: $(<"$SSHD/log")" >&2
        return 1
    fi
    write_ssh_config >"$SSHD/ssh_config"
    SSH="ssh -F $SSHD/ssh_config"
    export MPIRFS_RSH=$SSH
}

# nodes FIRST LAST: their locations. Node 3 keeps its share in ./b3.
nodes() {
    local i
    for ((i = $1; i <= $2; i++)); do echo "ssh://node$i$PWD/b$i"; done
}

has_ipv6_loopback() {
    grep -qs '^0\{31\}1 ' /proc/net/if_inet6
}

# sshd keeps the first value that it sees for most keywords. For MaxStartups, versions differ.
write_sshd_config() {
    if [[ $* != *MaxStartups* ]]; then echo 'MaxStartups 100'; fi
    printf '%s\n' "$@" "ListenAddress 127.0.0.1:$SSHD_PORT"
    if has_ipv6_loopback; then echo "ListenAddress [::1]:$SSHD_PORT"; fi
    cat <<END
HostKey $SSHD/host_key
AuthorizedKeysFile $SSHD/authorized_keys
AuthenticationMethods publickey
PermitRootLogin prohibit-password
PermitUserRC no
StrictModes no
PidFile none
Subsystem sftp internal-sftp
SetEnv HOME=$SSHD/home PATH=$SSHD/bin:/usr/bin:/bin ASAN_OPTIONS=${ASAN_OPTIONS:-} UBSAN_OPTIONS=${UBSAN_OPTIONS:-} TSAN_OPTIONS=${TSAN_OPTIONS:-}
END
}

# The key exchange is the cheapest, since tests connect hundreds of times.
write_ssh_config() {
    cat <<END
Host node*
    HostName 127.0.0.1
    Port $SSHD_PORT
Host *
    HostKeyAlias loopback
    UserKnownHostsFile $SSHD/known_hosts
    GlobalKnownHostsFile /dev/null
    IdentityFile $SSHD/key
    IdentitiesOnly yes
    IdentityAgent none
    KexAlgorithms ecdh-sha2-nistp256
    Ciphers aes128-gcm@openssh.com
END
}

# sshd goes on if it can bind just one of its addresses, so its log decides.
sshd_listens() {
    local wanted
    wanted=$(grep -c ^ListenAddress "$SSHD/sshd_config")
    : >"$SSHD/log"
    /usr/sbin/sshd -D -f "$SSHD/sshd_config" -E "$SSHD/log" &
    SSHD_PID=$!
    until (($(grep -c '^Server listening' "$SSHD/log" || :) == wanted)); do
        if grep -q '^Bind to port' "$SSHD/log" || ! kill -0 "$SSHD_PID" 2>/dev/null; then
            kill "$SSHD_PID" 2>/dev/null
            return 1
        fi
        sleep 0.01 # a poll interval
    done
}
