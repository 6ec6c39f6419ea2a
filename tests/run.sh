#!/bin/bash
# Runs the tests that `make builds` has built: tests/run.sh BUILD [PATTERN]
#
# Units run plain and under ASan, end-to-end scripts against the builds they name (e2e/lib.sh), and
# fuzzers for FUZZ_SECONDS each. PATTERN, an extended regular expression, picks jobs by their names,
# such as "e2e/cli plain". TEST_JOBS run at a time. A process takes long to start under ASan, so
# there a script runs only every ASAN_EVERY-th of its tests, and the plain build gets the others.
# TEST_SEED sets the scripts' random data. LONG=1 adds the builds that scripts name for a long run,
# and gives them five times as long.
set -u
shopt -s nullglob

[[ -d ${1:-} ]] || {
    echo "usage: $0 BUILD [PATTERN]" >&2
    exit 2
}
build=$(realpath "$1")
pattern=${2:-}
parallel=${TEST_JOBS:-3}
fuzz_seconds=${FUZZ_SECONDS:-3}
asan_every=${ASAN_EVERY:-5}
default_limit=300
export TEST_SEED=${TEST_SEED:-$SRANDOM}

if ((EUID != 0)); then
    echo "The tests mount filesystems and act as other users, so they run under sudo." >&2
    exec sudo env TEST_JOBS="$parallel" FUZZ_SECONDS="$fuzz_seconds" ASAN_EVERY="$asan_every" \
        TEST_SEED="$TEST_SEED" LONG="${LONG:-}" bash "$0" "$build" "$pattern"
fi
cd "$(dirname "$0")/.." || exit

declare -A folders=([plain]=$build [asan]=$build/asan [tsan]=$build/tsan)
declare -A names=() logs=() starts=() # of the running jobs, by process id
work=$(mktemp -d -t mpirfs-run.XXXXXX)
passed=0
failed=()

# Not `wait -n`, which overlooks a job that ended while the shell ran something else.
reap_one() {
    local pid status
    while :; do
        for pid in "${!names[@]}"; do
            kill -0 "$pid" 2>/dev/null || break 2
        done
        sleep 0.05 # a poll interval
    done
    wait "$pid"
    status=$?

    local line="${names[$pid]} ($((SECONDS - ${starts[$pid]})) s)"
    if ((status == 0)); then
        echo "ok    $line"
        passed=$((passed + 1))
    else
        ((status != 124)) || line+=", out of time"
        echo "FAIL  $line"
        tail -n 200 "${logs[$pid]}" | sed 's/^/      /'
        failed+=("${names[$pid]}")
    fi
    unset "names[$pid]"
}

# start NAME SECONDS COMMAND...
start() {
    [[ $1 =~ $pattern ]] || return 0
    while ((${#names[@]} >= parallel)); do reap_one; done
    local log=$work/${1//[\/ ]/-}.log
    timeout --kill-after=30 "${@:2}" </dev/null &>"$log" &
    names[$!]=$1 logs[$!]=$log starts[$!]=$SECONDS
}

# header NAME SCRIPT DEFAULT
header() {
    local value
    value=$(sed -n "1,30s/^# $1: //p" "$2")
    echo "${value:-$3}"
}

# tests_for BUILD SCRIPT: no names stand for all.
tests_for() {
    local pick="1~${asan_every}!d"
    [[ $1 != tsan && $(header builds "$2" asan) == *asan* ]] || return 0
    [[ $1 == asan ]] || pick="1~${asan_every}d"
    sed -n 's/^\(test_[A-Za-z0-9_]*\)().*/\1/p' "$2" | sed "$pick"
}

start_scripts() {
    local script kinds limit kind folder chosen
    for script in tests/e2e/*.sh; do
        grep -q '^test_' "$script" || continue # a library
        grep -q '^run_tests ' "$script" || failed+=("$script does not call run_tests")
        kinds=$(header builds "$script" "plain asan")
        limit=$(header limit "$script" $default_limit)
        if [[ ${LONG:-} ]]; then
            kinds+=" $(header 'long builds' "$script" '')"
            limit=$((limit * 5))
        fi
        for kind in $kinds; do
            folder=${folders[$kind]:?"$script asks for an unknown build"}
            mapfile -t chosen < <(tests_for "$kind" "$script")
            start "e2e/$(basename "$script" .sh) $kind" "$limit" \
                env MPIRFS="$folder/mpirfs" TOOLS="$build/tests/tools" bash "$script" "${chosen[@]}"
        done
    done
}

# By their sources, so that a program which was not built fails and a stale one does not run.
start_units() {
    local source kind
    for source in tests/unit/*.c; do
        for kind in asan plain; do
            start "unit/$(basename "$source" .c) $kind" $default_limit \
                "${folders[$kind]}/${source%.c}"
        done
    done
}

start_lives() {
    start "life plain" $default_limit "$build/tests/life/life" 1 200
    start "life asan" $default_limit "$build/asan/tests/life/life" 201 20
}

start_fuzzers() {
    local source name seeds
    for source in tests/fuzz/*.c; do
        name=$(basename "$source" .c)
        seeds=(tests/fuzz/"$name".seed[s])
        mkdir "$work/corpus-$name"
        start "fuzz/$name" $((fuzz_seconds + default_limit)) "$build/fuzz/${source%.c}" \
            -max_total_time="$fuzz_seconds" -timeout=60 -verbosity=0 \
            -artifact_prefix="$work/$name-" "$work/corpus-$name" "${seeds[@]}"
    done
}

trap 'kill -TERM "${!names[@]}" 2>/dev/null; wait; rm -rf "$work"; exit 130' INT TERM HUP
start_lives
start_scripts
start_units
start_fuzzers
while ((${#names[@]})); do reap_one; done

if ((${#failed[@]})); then
    printf 'failed: %s\n' "${failed[@]}"
    echo "The end-to-end tests had TEST_SEED=$TEST_SEED"
    chmod 755 "$work"
    echo "The whole logs, and any input that broke a fuzzer, are in $work"
else
    rm -rf "$work"
fi
echo "$passed passed, ${#failed[@]} failed"
((passed > 0 && ${#failed[@]} == 0))
