#!/bin/bash
# The tests' own random data, on which the others rely to tell files apart and to fail again.
# builds: plain
source "$(dirname "$0")/backends.bash"

draw() {
    random_bytes 1K | sha256sum >>drawn
}

# draw_everywhere SEED DIRECTORY: as a new test would. Prints 13 checksums.
draw_everywhere() (
    TEST_SEED=$1
    find "$WORK/dice" -type f -delete
    mkdir "$2"
    cd "$2"
    for _ in 1 2; do
        draw
        (draw)
    done
    for _ in 1 2 3; do
        each_code draw
        cat {msr,mbr,rs}/drawn >>drawn
        rm -r msr mbr rs
    done
    cat drawn
)

test_calls_differ_and_a_seed_repeats_them() {
    draw_everywhere 1 a >first
    draw_everywhere 1 b >again
    draw_everywhere 2 c >other
    cmp first again
    same "$(sort -u first other | wc -l)" 26
}

test_sizes_and_ranges() {
    same "$(random_bytes 0 | wc -c) $(random_bytes 9 | wc -c) $(random_bytes 3m | wc -c)" '0 9 3145728'
    same "$(random_below 10 10 | xargs -n 1 | sort | xargs)" '0 1 2 3 4 5 6 7 8 9'
    expect 2 'is no size' random_bytes 1MB
}

run_tests "$@"
