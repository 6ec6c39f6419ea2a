# shellcheck shell=bash
# For tests that lose, swap and damage backends. The volume is vol, with n=10 and k=3, and backend I
# is the directory b/I. The directory ref holds what the volume should.

source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# use_code CODE: sets what follows from it. A record holds $PAYLOAD bytes, and a share of it $SHARE.
# shellcheck disable=SC2034 # for the tests
use_code() {
    CODE=$1
    case $CODE in
    msr) HELPERS=4 RATIO=2 SHARE=$((2 << 14)) PAYLOAD=$(((6 << 14) - 16)) ;;
    mbr) HELPERS=3 RATIO=1 SHARE=$((3 << 14)) PAYLOAD=$(((6 << 14) - 16)) ;;
    rs) HELPERS=3 RATIO=3 SHARE=$((1 << 14)) PAYLOAD=$(((3 << 14) - 16)) ;;
    esac
}

with_code() {
    cd "$1"
    OUT=$PWD/out ERR=$PWD/err STREAM=$1
    use_code "$1"
    "$2"
}

# each_code FUNCTION: runs it for the three codes side by side, each in a directory of its own.
each_code() {
    local code jobs=() job status=0
    for code in msr mbr rs; do
        mkdir "$code"
        with_code "$code" "$1" &>"$code/log" &
        jobs+=($!)
    done
    for job in "${jobs[@]}"; do wait "$job" || status=1; done
    grep -H '' {msr,mbr,rs}/log || true
    return "$status"
}

# filled_volume [FILES]: unmounted, with one segment. Each of its files, f0 and up, fills one record.
filled_volume() {
    local i
    new_volume vol --code "$CODE" -k 3 b/{0..9}
    mkdir ref
    mount_volume
    for ((i = 0; i < ${1:-4}; i++)); do random_file "ref/f$i" "$PAYLOAD"; done
    cp ref/* mnt
    unmount_volume
}

# add_file NAME [SIZE]: durably, and so in a segment of its own.
add_file() {
    random_file "ref/$1" "${2:-1000}"
    cp "ref/$1" mnt
    sync "mnt/$1"
}

# A cold read-only mount shows every file.
reads_back() {
    mount_volume vol mnt -o ro
    diff -r ref mnt
    unmount_volume
}

# states_are 'STATE...' [FILE]: of the backends in order, in $OUT. A dot stands for ok.
states_are() {
    same "$(jq -r '[.backends[].state | sub("^ok$"; ".")] | join(" ")' "${2:-$OUT}")" "$1"
}

# status_is VOLUME-STATE 'BACKEND-STATE...'
status_is() {
    expect 0 "\"state\": \"$1\"" mpirfs status --json vol
    states_are "$2"
}

# conditions_are 'CONDITION...': likewise, in the finer words.
conditions_are() {
    same "$(jq -r '[.backends[].condition | sub("^ok$"; ".")] | join(" ")' "$OUT")" "$1"
}

is_healthy() {
    [[ $(counter state vol) == healthy ]]
}

# repairs [ARGUMENT...]: to full health. The report stays in $OUT.
repairs() {
    expect 0 '"state": "healthy"' mpirfs repair --json vol "$@"
}

passes_check() {
    expect 0 healthy mpirfs check --full vol
}

# take_away INDEX... and bring_back INDEX...: as when a disk is unplugged, and plugged in again.
take_away() {
    mkdir -p away
    mv "${@/#/b/}" away
}

bring_back() {
    mv "${@/#/away/}" b
}

# restore INDEX...: from ./backup, a copy of ./b.
restore() {
    local index
    for index; do
        rm -r "b/$index"
        cp -a "backup/$index" "b/$index"
    done
}

# history_on BACKEND: its id, from the refusal or the report in $OUT and $ERR.
history_on() {
    cat "$OUT" "$ERR" | grep -oE "History [0-9a-f]{8}, on backends? ([0-9]+, )*$1\b" | cut -c9-16
}

# empty_out INDEX...
empty_out() {
    find "${@/#/b/}" -mindepth 1 -delete
}

# flip_bit FILE OFFSET: in place.
flip_bit() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N1 "$1")
    printf %b "\\0$(printf %o $((byte ^ 4)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# rot INDEX RECORD and forge INDEX RECORD: of a volume with one segment. A forgery's checksum matches.
rot() {
    flip_bit "b/$1"/segment-* $(($2 * SHARE + 77))
}

forge() {
    "$TOOLS/forge-share" "b/$1"/segment-* "$1" "$SHARE" "$2"
}

# cost_of NAME: what the backends see of a cold mount that reads this file, as a JSON list.
cost_of() {
    mount_volume vol mnt -o ro
    cmp "ref/$1" "mnt/$1"
    mpirfs status --json mnt |
        jq -c '[.rounds, .streamed_bytes, .query_bytes, .answer_bytes, .scanned_bytes]'
    unmount_volume
}

# identities PATH...: changes if a file is written again, even with the same bytes.
identities() {
    find "$@" -type f -printf '%p %i %C@\n' | sort
}
