#!/bin/bash
# The project builds inside its own filesystem, and the result runs from there.
# builds: plain
# long builds: asan
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

test_building_this_project() {
    unset MAKEFLAGS BUILD SANITIZE
    new_volume
    mount_volume
    cp -r "$REPO"/{Makefile,util,codec,backend,pir,fs,tests} mnt
    make -sC mnt -j"$(nproc)" CFLAGS=-O0
    remount_volume
    make -qC mnt -o libraries build/mpirfs
    mnt/build/mpirfs plan --json >"$OUT"
    holds '.n == 10'
}

run_tests "$@"
