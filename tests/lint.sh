#!/bin/bash
# Every static check. `make lint` runs it as: tests/lint.sh 'WARNING FLAGS' LANGUAGE-FLAG...
# LINT_ONLY='FOLDER...' narrows the checks of C files to those folders.
set -u -o pipefail
cd "$(dirname "$0")/.." || exit

read -ra warnings <<<"${1:?run this through make lint}"
shift
language=("$@")
read -ra folders <<<"${LINT_ONLY:-codec backend pir fs tests}"
layers=(codec backend pir fs/volume fs/mount fs/cli) # lowest first
longest_file=600
failed=()

# The kernels need their instructions enabled, and exist only on x86-64.
if [[ $(uname -m) == x86_64 ]]; then
    language+=(-mgfni -mavx512bw)
    foreign='^$'
else
    foreign='/kernel_.*avx'
fi

# Largest first, so that no core is left with a long job at the end.
c_files() {
    find "${folders[@]}" -name "$1" -printf '%s %p\n' | sort -rn | cut -d' ' -f2- |
        grep -v "$foreign"
}

# Runs a command on each line of the input, on all cores, in place of the argument {}.
on_each() {
    xargs -r -d '\n' -P "$(nproc)" -I '{}' "$@"
}

check_format() {
    c_files '*.[ch]' | xargs -r -d '\n' clang-format --dry-run --Werror
}

check_length() {
    c_files '*.[ch]' | xargs -r -d '\n' awk -v most="$longest_file" '
        FNR == most + 1 { print FILENAME ": longer than " most " lines"; bad = 1 }
        END { exit bad }'
}

check_layers() {
    local status=0 i above banned
    for i in "${!layers[@]}"; do
        banned='tests/|\.'
        for above in "${layers[@]:i+1}"; do
            banned+="|$above/"
        done
        [[ ${layers[i]} == fs/mount || ${layers[i]} == fs/cli ]] || banned+='|fuse'
        [[ ${layers[i]} == fs/volume ]] || banned+='|sqlite'
        if grep -rnsE --include='*.[ch]' "^\s*#\s*include\s*[<\"]($banned)" "${layers[i]}"; then
            echo "${layers[i]} may not include that: includes point down the layers"
            status=1
        fi
    done
    return "$status"
}

check_shell() {
    find . -path ./build -prune -o -path ./.git -prune -o -type f \
        \( -name '*.sh' -o -name '*.bash' -o -path ./.ci/run -o -path '*completion*' \) \
        -not -name '*.[ch]' -not -name '*.md' -print0 | xargs -0 shellcheck --external-sources
}

check_manuals() {
    mandoc -Tlint -Wwarning man/*
}

compile_with() {
    c_files '*.c' | sed '/^tests\//d' |
        on_each "$1" -fsyntax-only -Werror "${warnings[@]}" "${language[@]}" '{}'
}

check_gcc() {
    compile_with gcc
}

check_clang() {
    compile_with clang
}

check_tidy() {
    c_files '*.c' | on_each clang-tidy --quiet '{}' -- "${language[@]}" 2>&1 |
        sed -E '/^[0-9]+ warnings? generated\.$/d'
}

for check in format length layers shell manuals gcc clang tidy; do
    start=$SECONDS
    "check_$check" || failed+=("$check")
    echo "lint: $check took $((SECONDS - start)) s"
done

if ((${#failed[@]})); then
    echo "lint: FAILED: ${failed[*]}" >&2
    exit 1
fi
