#!/bin/bash
# Random operations give the same results on a mount as in a plain directory. MODEL_SEEDS and
# MODEL_STEPS make a longer run.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

# compare OPTIONS SEED...: remounts after each seed.
compare() {
    local options=allow_other,$1 seed
    shift
    mkdir -m 777 plain
    mount_volume vol mnt -o "$options"
    chmod 777 mnt
    for seed in ${MODEL_SEEDS:-$@}; do
        "$TOOLS/model" "$seed" "${MODEL_STEPS:-2500}" plain mnt
        if ((seed % 2 == 0)); then mpirfs compact mnt; fi
        remount_volume vol mnt -o "$options"
    done
    "$TOOLS/model" 0 0 plain mnt
    (($(counter rounds) > 0))
    (($(find mnt | wc -l) > 20))
    mpirfs check --full mnt
}

test_with_a_tiny_cache() {
    new_volume
    compare cache=1M 1 2 3 4
}

test_with_the_usual_cache_on_mbr() {
    new_volume vol --code mbr -n 6 -k 2 -r 3
    compare window=1 5 6
}

run_tests "$@"
