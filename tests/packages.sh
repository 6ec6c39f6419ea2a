#!/bin/bash
# Installs the Debian packages that the named groups need and this machine lacks.
set -euo pipefail

declare -A groups=(
    [build]="gcc libc6-dev make pkgconf fuse3 libfuse3-dev libssl-dev libsqlite3-dev libisal-dev
             libjansson-dev libarchive-dev libunistring-dev"
    [test]="libcmocka-dev clang libclang-rt-dev openssh-server openssh-client jq sshfs rclone attr
            acl rsync sqlite3 vim-tiny git strace procps"
    [lint]="clang-format clang-tidy shellcheck mandoc"
    [bench]="gocryptfs securefs cryfs"
    [deb]="build-essential debhelper"
    [arm64]="gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user"
)

usage() {
    echo "usage: $0 GROUP...   (build, test, lint, bench, deb, arm64)" >&2
    exit 2
}

wanted=()
(($#)) || usage
for group; do
    [[ $group && ${groups[$group]:-} ]] || usage
    read -rd '' -a names <<<"${groups[$group]}" || true
    wanted+=("${names[@]}")
done

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    echo "This is not Debian, so nothing is installed. You need the equivalents of: ${wanted[*]}" >&2
    exit 0
fi

missing=()
for name in "${wanted[@]}"; do
    [[ $(dpkg-query -Wf '${db:Status-Status} ' "$name" 2>/dev/null) =~ (^| )installed ]] ||
        missing+=("$name")
done
((${#missing[@]})) || exit 0

root=()
if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
        echo "Packages are missing, and so is sudo. As root, run: apt-get install ${missing[*]}" >&2
        exit 1
    fi
    root=(sudo)
fi

echo "Installing missing packages${root[*]:+ with sudo}: ${missing[*]}" >&2
if [[ " ${missing[*]} " == *" openssh-server "* ]]; then
    echo "Debian starts sshd when it is installed. The tests run their own, on loopback," \
        "so you may turn it off: systemctl disable --now ssh" >&2
fi
apt=("${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
"${apt[@]}" update || echo "The package lists could not be updated; trying the old ones." >&2
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
