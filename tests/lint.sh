#!/bin/bash
# Every static check. `make lint` runs it as: tests/lint.sh 'WARNING FLAGS' LANGUAGE-FLAG...
# LINT_ONLY='FOLDER...' narrows the checks of C files to those folders.
set -u -o pipefail
cd "$(dirname "$0")/.." || exit

read -ra warnings <<<"${1:?run this through make lint}"
shift
language=("$@")
read -ra folders <<<"${LINT_ONLY:-util codec backend pir fs tests}"
# Lowest first. The files at the top of fs/volume come after its folders.
layers=(util codec backend pir
    fs/volume/{format,catalog,core,backends,store,history,log,hints,read,commit,files,upkeep} fs/volume
    fs/mount fs/cli)
# All that fs/mount and fs/cli may include of fs/volume.
public='volume|setup|keyless_status|format/(folder|config|seal)|backends/keys'
public+='|files/(tree|file|xattr|damage)|upkeep/(status|upkeep)'
largest_cycle=3 # files in one folder that call each other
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

# refuse_includes PATTERN REASON FILE...
refuse_includes() {
    ! grep -HnE "^\s*#\s*include\s*[<\"]($1)" "${@:3}" || ! echo "$2"
}

check_layers() {
    local status=0 i above banned folder
    for i in "${!layers[@]}"; do
        banned='tests/|\.'
        for above in "${layers[@]:i+1}"; do
            banned+="|$above/[^/]*\.h"
        done
        [[ ${layers[i]} == fs/mount || ${layers[i]} == fs/cli ]] || banned+='|fuse'
        [[ ${layers[i]} == fs/volume/catalog ]] || banned+='|sqlite|fs/volume/catalog/query'
        [[ ${layers[i]} == fs/volume/backends ]] || banned+='|fs/volume/backends/member_table'
        [[ ${layers[i]} == pir || ${layers[i]} == fs/volume/read ]] || banned+='|pir/ladder'
        refuse_includes "$banned" "${layers[i]} may not include that: see docs/design.md" \
            "${layers[i]}"/*.[ch] || status=1
    done
    if grep -HnE '#include "fs/volume/' fs/{mount,cli}/*.[ch] | grep -vE "fs/volume/($public)\.h"; then
        echo "that header is private to fs/volume"
        status=1
    fi
    for folder in fs/*/ fs/volume/*/; do
        [[ " ${layers[*]} " == *" ${folder%/} "* ]] || ! echo "$folder is in no layer" || status=1
    done
    return "$status"
}

# By the objects' symbols, so a declaration that was copied cannot hide a call.
check_calls() {
    local objects
    mapfile -t objects < <(find "${layers[@]}" -maxdepth 1 -name '*.c' | grep -v "$foreign" |
        sed "s|^|${BUILD:?}/|; s|c\$|o|")
    nm -A "${objects[@]}" | sed "s|^$BUILD/||" |
        awk -v layers="${layers[*]}" -v most="$largest_cycle" -f tests/calls.awk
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

for check in format length layers calls shell manuals gcc clang tidy; do
    start=$SECONDS
    "check_$check" || failed+=("$check")
    echo "lint: $check took $((SECONDS - start)) s"
done

if ((${#failed[@]})); then
    echo "lint: FAILED: ${failed[*]}" >&2
    exit 1
fi
