#!/bin/bash
# Where the passphrase comes from, and where it must not go.
source "$(dirname "$0")/lib.sh"

test_every_source_gives_one_key() {
    local form
    new_volume vol -n 3
    for form in '%s' '%s\n' '%s\r\n' '\xef\xbb\xbf%s\r\n'; do
        # shellcheck disable=SC2059
        printf "$form" "$MPIRFS_PASSPHRASE" >pass
        MPIRFS_PASSPHRASE=wrong expect 0 healthy mpirfs check vol --passfile pass
    done
    MPIRFS_PASSPHRASE=wrong expect 0 healthy mpirfs check vol --passcmd 'cat pass'
    MPIRFS_PASSPHRASE=wrong expect 0 healthy mpirfs check vol --passfile /dev/stdin <pass
}

test_bad_sources() {
    new_volume vol -n 3
    mount_volume
    unmount_volume
    local before
    before=$(fingerprint .)
    MPIRFS_PASSPHRASE='correct horse ' expect 12 'ends with a space' mpirfs mount vol mnt
    MPIRFS_PASSPHRASE=$'caf\xe9' expect 12 'not UTF-8' mpirfs repair vol
    MPIRFS_PASSPHRASE=wrong expect 12 'wrong passphrase$' mpirfs attach new vol/backends/*
    MPIRFS_PASSPHRASE='' expect 1 'MPIRFS_PASSPHRASE is empty' mpirfs init new
    expect 1 'passphrase file absent: No such file' mpirfs mount vol mnt -o passfile=absent
    expect 1 'longer than' mpirfs init new --passfile /dev/zero
    expect 1 'longer than' mpirfs init new --passcmd yes
    expect 1 'exit status 3' mpirfs init new --passcmd 'echo half; exit 3'
    refute is_mounted
    same "$(fingerprint .)" "$before"
}

has_asked() {
    (($(grep -aoE '(assphrase|again): |Y/n' screen | wc -l) >= $1))
}

# typing COMMAND ANSWER...: runs the shell command on a terminal, and answers its prompts.
# shellcheck disable=SC2094 # it watches the screen that it writes
typing() {
    local command=$1 count=0 answer
    : >screen
    {
        for answer in "${@:2}"; do
            eventually has_asked $((++count))
            printf '%s\n' "$answer"
        done
        eventually grep -aq 'exit [0-9]' screen
    } | env -u MPIRFS_PASSPHRASE SHELL=/bin/sh script -qfc "$command; echo exit \$?" /dev/null >screen
    cat screen
}

test_prompts() {
    local program=${MPIRFS@Q}
    expect 0 'differ' typing "$program init vol --kdf-cost 4" sesame sesamo
    [[ ! -e vol ]]
    expect 0 'exit 0' typing "$program init vol -n 3 --kdf-cost 4" sesame sesame ''
    refute grep -q sesame screen
    MPIRFS_PASSPHRASE=$(grep -aoE '([0-9A-Z]{4}-){7}[0-9A-Z]{4}' screen) mpirfs check vol
    expect 0 'key add plain --recovery' typing "$program init plain -n 3 --kdf-cost 4" sesame sesame n
    expect 0 'exit 12' typing "$program passwd vol" wrong
    expect 0 'exit 0' typing "$program passwd vol" sesame 'new one' 'new one'
    MPIRFS_PASSPHRASE='new one' expect 0 healthy mpirfs check vol
    expect 0 ' echo echoe' typing "trap : INT; $program check vol; stty -a" $'\003'
}

test_passwd() {
    new_volume vol -n 3
    echo fresh >new
    mount_volume
    echo kept >mnt/file
    expect 11 "mounted at $PWD/mnt" mpirfs passwd vol --new-passfile new
    unmount_volume
    expect 1 'no terminal.*--new-passfile' setsid -w "$MPIRFS" passwd vol
    expect 0 'changed' mpirfs passwd vol --new-passfile new --kdf-cost 5
    expect 12 '' mount_volume
    mount_volume vol mnt --passfile new
    same "$(cat mnt/file)" kept
}

test_it_does_not_linger() {
    printf '#!/bin/sh\nenv >>"%s/seen"\nexec "%s" serve\n' "$PWD" "$MPIRFS" >rsh
    chmod +x rsh
    new_volume vol --rsh ./rsh a b "ssh://node$PWD/c"
    mount_volume
    local pid
    pid=$(counter pid)
    grep -q ^PATH= seen
    refute grep -aF "$MPIRFS_PASSPHRASE" seen "/proc/$pid/environ"
    grep -Eq '^Max core file size +0 +0 ' "/proc/$pid/limits"
}

test_other_spellings_open_the_volume() {
    local spellings=($'cr\xc3\xa8me caramel' $'cre\xcc\x80me caramel' $'cr\xe8me caramel') i typed
    for i in 0 1 2; do
        MPIRFS_PASSPHRASE=${spellings[i]} new_volume "vol$i" -n 2
        for typed in "${spellings[i]}" "${spellings[0]}"; do
            MPIRFS_PASSPHRASE=$typed mpirfs check "vol$i"
        done
    done
    for typed in "${spellings[@]}" $'\xef\xbd\x83r\xc3\xa8me\xc2\xa0caramel'; do
        MPIRFS_PASSPHRASE=$typed mpirfs check vol0
    done
    MPIRFS_PASSPHRASE='creme caramel' expect 12 'wrong passphrase$' mpirfs check vol0
    MPIRFS_PASSPHRASE=$'cr\xc3\xa8me\xe2\x80\x8b caramel' expect 12 invisible mpirfs check vol0
    MPIRFS_PASSPHRASE=$'it\xe2\x80\x99s' expect 12 typographic mpirfs check vol0
    MPIRFS_PASSPHRASE="\"${spellings[0]}\"" expect 12 'between quotes' mpirfs check vol0
}

test_warnings() {
    local weak
    for weak in short 123456789012345 abababababababab; do
        MPIRFS_PASSPHRASE=$weak expect 0 'passphrase is weak' new_volume "$weak" -n 2
    done
    echo "$MPIRFS_PASSPHRASE" >pass
    expect 0 'others can read the passphrase file pass' new_volume vol -n 2 --passfile pass
    refute grep weak "$ERR"
    chmod 600 pass
    expect 0 healthy mpirfs check vol --passfile pass
    same "$(cat "$ERR")" ''
}

run_tests "$@"
