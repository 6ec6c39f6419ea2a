#!/bin/bash
# `make install` and `make uninstall`, and the installed program away from the checkout.
# No sanitizer runs it: it checks the hardening, part of which those builds leave out.
# builds: plain
source "$(dirname "$0")/lib.sh"

# As root, it must not rebuild anything in the checkout.
run_make() {
    local build
    build=$(dirname "$MPIRFS")
    env -u MAKEFLAGS make -s -C "$REPO" BUILD="$build" --assume-old="$build/mpirfs" "$@"
}

test_install_and_uninstall() {
    run_make install PREFIX=/opt/m "DESTDIR=$PWD/a stage"
    cd 'a stage'
    same "$(find . -type f -not -path './opt/m/*')" ''
    cd opt/m
    same "$(stat -c %a bin/mpirfs share/man/man1/mpirfs.1 share/man/man7/mpirfs-protocol.7 \
        share/bash-completion/completions/mpirfs lib/systemd/{system,user}/mpirfs@.service |
        xargs)" '755 644 644 644 644 644'
    grep -q '^ExecStart="/opt/m/bin/mpirfs" mount' lib/systemd/system/mpirfs@.service
    cd "$SCRATCH"
    run_make uninstall PREFIX=/opt/m "DESTDIR=$PWD/a stage"
    same "$(find . -type f)" ''
}

test_the_program_is_hardened() {
    readelf -hldW --dyn-syms "$MPIRFS" >elf
    grep -q 'FLAGS_1.*NOW PIE' elf
    grep -q GNU_RELRO elf
    grep -q 'GNU_STACK.* RW ' elf
    grep -q __stack_chk_fail elf
    grep -q 'printf_chk' elf
}

# A shell reads these lines as systemd does, given values without spaces.
run_service_line() {
    sh -c "$(sed -n "s/^$1=-\?//p" prefix/lib/systemd/system/mpirfs@.service)"
}

test_the_service_runs_the_installed_program() {
    run_make install "PREFIX=$PWD/prefix"
    MPIRFS=$PWD/prefix/bin/mpirfs
    new_volume
    mkdir mnt
    export VOLUME=$PWD/vol MOUNTPOINT=$PWD/mnt OPTIONS=
    run_service_line ExecStart
    expect 11 'already mounted' run_service_line ExecStart
    run_service_line ExecStopPost
    is_mounted
    cp -r "$REPO/codec" mnt
    local pid
    pid=$(counter pid)
    sync mnt/codec
    kill -KILL "$pid"
    eventually has_ended "$pid"
    run_service_line ExecStopPost
    OPTIONS=ro,cache=32M run_service_line ExecStart
    diff -r "$REPO/codec" mnt/codec
}

run_tests "$@"
