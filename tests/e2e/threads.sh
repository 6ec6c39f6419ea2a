#!/bin/bash
# Many programs at once.
# builds: plain asan tsan
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

test_eight_writers_and_eight_readers() {
    local crowd
    new_volume
    mount_volume vol mnt -o cache=1M
    "$TOOLS/crowd" write mnt &
    crowd=$!
    until has_ended "$crowd"; do
        mpirfs compact mnt
        sleep 0.3 # a poll interval
    done
    wait "$crowd"
    remount_volume
    "$TOOLS/crowd" verify mnt
    # That was 256 reads at once.
    (($(counter rounds) < 32))
    mpirfs check --full mnt
}

# Each node is started from a thread that has a table of descriptors of its own.
test_writers_and_readers_on_nodes() {
    printf '#!/bin/sh\nexec "%s" serve\n' "$MPIRFS" >rsh
    chmod +x rsh
    new_volume vol --rsh ./rsh "ssh://node$PWD/"{a,b,c}
    mount_volume
    "$TOOLS/crowd" write mnt
    remount_volume
    "$TOOLS/crowd" verify mnt
    unmount_volume
    expect 0 healthy mpirfs check --full vol
}

# threads_of PID
threads_of() {
    find "/proc/$1/task" -mindepth 1 -maxdepth 1 | wc -l
}

has_threads() {
    (($(threads_of "$1") >= $2))
}

# With cover, reads wait for the next tick, which is far off.
test_waiting_reads_hold_up_nothing_else() {
    local pid idle crowd
    new_volume
    mount_volume
    "$TOOLS/crowd" write mnt
    remount_volume vol mnt -o cover=60000
    pid=$(counter pid)
    idle=$(threads_of "$pid")
    "$TOOLS/crowd" verify mnt 2>/dev/null &
    crowd=$!
    eventually has_threads "$pid" $((idle + 120))
    timeout 20 sh -c 'mkdir mnt/d && echo new >mnt/d/f && sync mnt/d/f && ls -lR mnt && df mnt'
    refute has_ended "$crowd"
    crash_volume
}

run_tests "$@"
