#!/bin/bash
# Help, usage, plan, init, and what is printed. The parsers meet ASan in unit/cli and fuzz/cli.
# builds: plain
# long builds: asan
source "$(dirname "$0")/lib.sh"

COMMANDS=(init plan mount umount status fetch ls cat export check repair compact attach passwd key
    upgrade serve)

test_help_and_manual_cover_everything() {
    local command option
    expect 0 'usage: mpirfs COMMAND' mpirfs --help
    same "$(sed -n '/^Example/q; s/^  \([a-z]*\) .*/\1/p' "$OUT" | xargs)" "${COMMANDS[*]}"
    for command in "${COMMANDS[@]}"; do
        expect 0 "^usage: mpirfs $command" mpirfs "$command" --help
        grep -A1 '^Example:' "$OUT" | grep -q "mpirfs $command"
        grep -q "^.It Cm $command" "$REPO/man/mpirfs.1"
        cat "$OUT" >>all
    done
    while read -r option; do
        grep -q "^\.It.* ${option#-}\( \|\$\)" "$REPO/man/mpirfs.1" || fail "no $option in the manual"
    done < <(grep -o -- ' --[a-z-]*' all | grep -v help | sort -u)
    refute grep '.\{81\}' all
    expect 0 '^usage: mpirfs repair' mpirfs help repair
    MPIRFS_KERNEL=scalar expect 0 '^mpirfs [0-9.]+ .*scalar kernel' mpirfs --version
}

test_wrong_usage() {
    expect 2 'usage: mpirfs' mpirfs
    expect 2 "did you mean 'status'" mpirfs stauts vol
    expect 2 "did you mean 'umount'" mpirfs unmount mnt
    expect 2 "unknown command 'frobnicate'; see" mpirfs frobnicate
    expect 2 'did you mean --json' mpirfs plan --jsno
    expect 2 'unknown option -x' mpirfs plan -x
    expect 2 'unknown option --full' mpirfs status vol --full
    expect 2 '-n needs a value' mpirfs plan -n
    expect 2 '--json takes no value' mpirfs plan --json=1
    expect 2 "-n must be a whole number from 2 to 64, not '6x'" mpirfs plan -n 6x
    expect 2 'mount needs VOLUME MOUNTPOINT' mpirfs mount vol
    expect 2 "does not expect 'b'" mpirfs status a b
    expect 2 'empty path' mpirfs init ''
    expect 2 'did you mean allow_other' mpirfs mount vol mnt -o allow_others
    expect 2 'cache must be a size' mpirfs mount vol mnt -o cache=lots
    expect 2 'not both' mpirfs init vol --passfile a --passcmd b
    expect 2 '--rsh must be a command' mpirfs init vol --rsh 'ssh | cat'
    same "$(ls -A)" ''
    refute mpirfs plan >/dev/full
}

test_plan() {
    expect 0 '' mpirfs plan --json
    holds '[.code, .n, .k, .r, .p, .collusion, .repair_ratio] == ["msr", 10, 3, 4, 2, 1, 2]'
    holds '.cpop == 5 / 3 and .storage_overhead == 10 / 3'
    expect 0 '' mpirfs plan --json --code mbr -n 9 -k 3 -r 3
    holds '.cpop == 9 / 4 and .repair_ratio == 1'
    expect 0 'survives the loss of any 7; writing needs 6' mpirfs plan
    expect 0 '--code rs +-k 2 +3.00 x +4 lost +2 lost +1.50 x +2.00 x' mpirfs plan -n 6
    same "$(grep -c default "$OUT")" 1
    expect 0 '' mpirfs plan -n 6 --json
    holds '(.choices | map(.code) | unique) == ["mbr", "msr", "rs"] and .n == 6'
    expect 2 'msr needs r = 2k - 2' mpirfs plan --code msr -k 3 -r 5
}

test_init_fits_the_backends() {
    expect 0 'default code for 3 backends' mpirfs init vol a b c --kdf-cost 4
    expect 0 '' mpirfs status vol --json
    holds ".n == 3 and .state == \"healthy\" and .backends[2].location == \"$PWD/c\""
    holds 'has("pid") or has("rounds") or .mounted | not'
    new_volume five -n 5
    same "$(echo five/backends/*)" "$(echo five/backends/{0..4})"
}

# Without the variable and a terminal, asking for the passphrase would fail in another way.
unasked() {
    setsid -w env -u MPIRFS_PASSPHRASE "$MPIRFS" "$@"
}

test_refusals_come_first_and_change_nothing() {
    new_volume
    mkdir full mnt
    touch full/letter
    ln -s a alias
    local before command
    before=$(fingerprint .)
    expect 2 'no msr code with n=4, k=3' unasked init new -n 4 -k 3
    expect 2 'need at least' unasked init new --collusion 7 -k 3
    expect 2 '-n 4 needs 4 backends, not 3' unasked init new a b c -n 4
    expect 2 'at least 2 backends' unasked init new a
    expect 2 'twice|same' unasked init new a b ./a/
    expect 2 'is not a backend' unasked init new a host:/b
    expect 1 'full.*not empty' unasked init new a b full
    expect 1 'already' unasked init vol
    expect 1 'already' unasked attach vol vol/backends/*
    expect 2 'from 0 to 9' unasked repair vol --replace 10=a
    expect 2 'INDEX=BACKEND' unasked repair vol --replace a
    expect 2 'backend 1 twice' unasked repair vol --replace 1=a --replace 1=b
    for command in status check repair compact passwd umount fetch; do
        expect 10 'full' unasked "$command" full
    done
    expect 10 'nowhere' unasked mount nowhere mnt
    expect 1 'no terminal.*--passfile' unasked init new
    same "$(fingerprint .)" "$before"
}

test_init_warns_of_a_shared_host() {
    # In place of ssh: it runs the node here, whatever the host.
    printf '#!/bin/sh\nexec "%s" serve\n' "$MPIRFS" >rsh
    chmod +x rsh
    local init=(mpirfs init --kdf-cost 4 --rsh ./rsh)
    expect 0 'warning: 2 nodes are on the host one,' "${init[@]}" vol \
        "ssh://one$PWD/a" "ssh://me@ONE:22$PWD/b" "ssh://two$PWD/c"
    same "$(wc -l <"$ERR")" 1
    expect 0 '' "${init[@]}" safe --collusion 2 "ssh://one$PWD/"{d,e} "ssh://two$PWD/f" g
    same "$(cat "$ERR")" ''
    cd /
    expect 0 ': healthy' mpirfs status "$SCRATCH/vol"
}

test_status_names_the_next_step() {
    new_volume 'my vol'
    expect 0 'healthy, 10 of 10 backends ok' unasked status 'my vol'
    rm -r 'my vol/backends/3' 'my vol/backends/5/'*
    expect 0 'degraded, 8 of 10' mpirfs status 'my vol'
    grep -q "mpirfs repair 'my vol' --replace 3=BACKEND" "$OUT"
    grep -q "rebuild backend 5: mpirfs repair 'my vol'\$" "$OUT"
    rm -r 'my vol/backends/'[0-7]
    expect 0 'bring back backends until 3' mpirfs status 'my vol'
    expect 3 '' mpirfs check 'my vol' --json
    holds '.state == "unavailable" and .backends[0].state == "missing"'
}

test_hostile_bytes_are_escaped() {
    local name=$'b\e[2J\xff'
    new_volume vol a "$name" c
    rm -r "$name"
    expect 0 'b\\x1b\[2J\\xff' mpirfs status vol
    refute grep -aq $'[\e\xff]' "$OUT"
    expect 0 '' mpirfs status vol --json
    holds '.backends[1].location | endswith("b\u001b[2J\\xff")'
    expect 10 'x\\x0amp' mpirfs status $'x\nmpirfs: forged'
    same "$(wc -l <"$ERR")" 1
}

on_terminal() {
    TERM=xterm script -qec "${MPIRFS@Q} $*" /dev/null
}

test_colour_and_progress_need_a_terminal() {
    new_volume
    mount_volume
    random_file mnt/file 1M
    unmount_volume
    expect 0 $'\e\\[32mhealthy' on_terminal check vol
    grep -q $'\r\e\\[K.*%' "$OUT"
    NO_COLOR=1 expect 0 healthy on_terminal check vol
    refute grep -q $'\e' "$OUT"
    TERM=xterm expect 0 healthy mpirfs check vol
    refute grep -q $'[\e\r]' "$OUT" "$ERR"
    expect 2 'not to a terminal' on_terminal serve
}

# offered WORD...: the completions of the last.
offered() {
    COMP_WORDS=("$MPIRFS" "$@")
    COMP_CWORD=$#
    _mpirfs "$MPIRFS" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" || true
    echo "${COMPREPLY[*]}"
}

test_completion() {
    source "$REPO/fs/cli/completion.bash"
    mkdir vault
    touch value
    same "$(offered c)" 'cat check compact'
    same "$(offered key re)" remove
    same "$(offered repair vault --re)" '--replace --remote-path'
    same "$(offered mount --f)" --foreground
    same "$(offered init --code m)" 'msr mbr'
    same "$(offered init --code = r)" rs
    same "$(offered mount -o ro,ca)" 'ro,cache= ro,cache_dir='
    same "$(offered status va)" vault
    same "$(offered check --passfile val)" value
}

test_slips_in_a_location_make_no_directory() {
    local slip
    # shellcheck disable=SC2016,SC2088 # they are meant to arrive unexpanded
    local -A causes=(
        [$'c\r']='line end' [' ssh://h/c']='a space' [$'\xef\xbb\xbf/c']=invisible
        [$'ssh://h/c\xc2\xa0']='a space' ['"c"']=quotes [$'\xe2\x80\x93recovery']='typographic dash'
        ['c,']=comma ['~/c']=expanded ['$HOME/c']=expanded ['D:\c']=Windows ['\\nas\c']=Windows
        ['me@h:c']='an address' ['ssh//h/c']='an address' ['SSH://h/c']='write ssh://'
        ['ssh://h/~/c']='expand ~' ['ssh://h/my%20c']='%20 is no space'
    )
    for slip in "${!causes[@]}"; do
        expect 2 "${causes[$slip]}" mpirfs init vol --rsh false a b "$slip"
    done
    same "$(ls -A)" ''
    mkdir 'me@h:c'
    new_volume vol a b 'me@h:c'
}

test_litter_leaves_a_backend_empty() {
    mkdir -p a/.Trash-1000
    new_volume vol a b c
    rm b/*
    touch b/{.DS_Store,._x,Thumbs.db,Desktop.ini}
    expect 0 '1 +empty' mpirfs status vol
    expect 0 healthy mpirfs repair vol
    [[ -e b/.DS_Store ]]
}

test_status_takes_any_path_in_a_mount() {
    new_volume vol -n 3
    mount_volume
    mkdir mnt/d
    echo 'not ours' >mnt/d/config
    same "$(counter mountpoint mnt/d) $(counter volume mnt/d/config)" "$PWD/mnt $PWD/vol"
    new_volume mnt/inner a b
    same "$(counter volume mnt/inner)" "$PWD/mnt/inner"
    expect 10 '' mpirfs status mnt/absent
    expect 0 'even all backends together' mpirfs status mnt
    refute grep ssh "$OUT"
    expect 0 '' mpirfs status --help
    refute grep -e --passfile "$OUT"
}

test_replace_finds_the_indexes_after_a_partial_attach() {
    new_volume vol b/{0..4} -k 2
    rm -r vol b/{1,4}
    expect 0 'repair vol --replace BACKEND' mpirfs attach vol b/{2,3}
    expect 1 "give it as --replace 0=$PWD/b/0" mpirfs repair vol --replace 1=b/0
    expect 0 '' mpirfs repair vol --json --replace new --replace b/0 --replace newer
    holds '[.backends[].location | ltrimstr(env.PWD)] == ["/b/0", "/new", "/b/2", "/b/3", "/newer"]'
}

test_a_long_error_is_short_lines() {
    new_volume
    rm -r vol/backends/[0-7]
    expect 1 '^  backend 7 at .* is missing$' mount_volume
    refute grep '.\{140\}' "$ERR"
}

run_tests "$@"
