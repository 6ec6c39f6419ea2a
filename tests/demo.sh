#!/bin/bash
# A tour on real files: a private read, what the backends saw, and the repair of a lost backend.
set -euo pipefail

program=$(realpath "${1:?usage: $0 PROGRAM}")
if ((EUID != 0)) && [[ -e /dev/fuse && ! -w /dev/fuse ]]; then
    echo "Only root may use /dev/fuse on this machine, so the demonstration runs under sudo."
    exec sudo bash "$0" "$program"
fi

scratch=$(mktemp -d -t mpirfs-demo.XXXXXX)
clean_up() {
    cd /
    "$program" umount "$scratch/files" 2>/dev/null || fusermount3 -uqz "$scratch/files" || true
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
cd "$scratch"
mkdir files
export MPIRFS_PASSPHRASE='only a demonstration'

mpirfs() {
    "$program" "$@"
}

step() {
    printf '\n== %s\n' "$*"
}

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

fail() {
    echo "The demonstration went wrong: $*" >&2
    exit 1
}

counter() {
    mpirfs status files --json | sed -n "s/^  \"$1\": \([0-9]*\).*/\1/p"
}

backends() {
    find vault/backends -type f -exec cksum {} + | sort
}

step "Create a volume on ten directories, and copy real files in"
show mpirfs --version
show mpirfs init vault
show mpirfs mount vault files
show cp -a /usr/include/linux /usr/share/common-licenses files
show mpirfs umount files

step "What a backend holds"
show ls -sh vault/backends/0
for secret in 'GNU GENERAL PUBLIC LICENSE' common-licenses; do
    if grep -rqF "$secret" vault; then fail "'$secret' is in plain sight"; fi
done
echo "No backend holds the text 'GNU GENERAL PUBLIC LICENSE' or the name 'common-licenses'."

# read_two FILE FILE: on a fresh mount, opens both and then reads both.
read_two() {
    mpirfs mount vault files
    printf '\n$ head -n 1 files/%s files/%s   # opened together\n' "$1" "$2"
    { head -n 1 <&3 && head -n 1 <&4; } 3<"files/$1" 4<"files/$2"
    seen="$(counter rounds) round, $(counter query_bytes) bytes of queries"
    seen+=", $(counter scanned_bytes) scanned, $(counter answer_bytes) answered"
    cost=$(awk "BEGIN { printf \"%.2f\", $(counter answer_bytes) / $(counter record_bytes) }")
    echo "  -> $seen"
    mpirfs umount files
}

step "Read two files together, and then two others"
before=$(backends)
read_two common-licenses/GPL-3 linux/fuse.h
first=$seen
read_two linux/a.out.h linux/xattr.h
[[ $seen == "$first" ]] || fail "the two reads look different"
[[ $(backends) == "$before" ]] || fail "reading changed a backend"
echo
echo "Both reads looked the same: each backend saw its whole share scanned, and nothing written."
echo "The answers were $cost times the records fetched; the paper's cost for this code is 5/3."
echo "On ssh nodes, only the queries and the answers would cross the network."

step "Lose a backend: every file still reads"
show rm -r vault/backends/3
show mpirfs mount vault files
show diff -r /usr/include/linux files/linux
show mpirfs status files

step "Swap in a new one, under the mount"
show mpirfs repair files --replace 3=spare
show mpirfs check files --full
show mpirfs umount files

step "Lose seven others: the new backend and two old ones are enough"
show rm -r vault/backends/{0,1,2,4,5,6,7}
show mpirfs mount vault files
show diff -r /usr/include/linux files/linux
show diff -r /usr/share/common-licenses files/common-licenses
show mpirfs umount files
echo
echo "No difference. The scratch folder is now removed; to start your own: $program init vault"
