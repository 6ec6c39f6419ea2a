#!/bin/bash
# Ordinary programs, at the jobs that have tripped other FUSE filesystems.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

start() {
    new_volume
    mount_volume vol mnt -o allow_other
}

# git creates its objects with mode 0444 and then writes them, which root could always do.
test_git_as_another_user() {
    local git=(as_nobody env HOME=/nonexistent git -C mnt/repo -c user.name=A -c user.email=a@b.invalid)
    start
    mkdir mnt/repo
    cp -r "$REPO"/{codec,pir} mnt/repo
    chown -R 65534:65534 mnt/repo
    "${git[@]}" init -q
    "${git[@]}" add .
    "${git[@]}" commit -qm first
    "${git[@]}" mv pir moved
    "${git[@]}" commit -qm second
    "${git[@]}" gc -q --prune=now
    remount_volume vol mnt -o allow_other
    "${git[@]}" fsck --full --strict
    same "$("${git[@]}" status --porcelain)" ''
    "${git[@]}" checkout -q HEAD~
    diff -r "$REPO/pir" mnt/repo/pir
}

make_awkward_tree() (
    mkdir -p "$1"/{empty,shared,closed}
    cd "$1"
    random_file large 1500000
    random_file closed/read-only 5000
    echo text >$'odd\n\xff name'
    echo '#!/bin/sh' >program
    truncate -s 5M sparse
    echo end >>sparse
    ln large shared/link
    ln -s nowhere dangling
    mkfifo pipe
    mknod device c 1 3
    chown -h 12:34 dangling program shared
    setfattr -n user.note -v 0x00ff00 large empty closed/read-only
    setfattr -hn trusted.note -v 1 dangling
    setfacl -m u:56:rw,g:78:r large
    setfacl -m d:u:56:rwx shared
    chmod 6755 program
    chmod 3770 shared
    chmod 444 closed/read-only
    chmod 555 closed
    find . -exec touch -hd '2001-02-03 04:05:06.123456789' {} +
)

describe() (
    cd "$1"
    find . -printf '%p %M %U:%G %T@ %l\n' ! -type d -printf '%p %s %n\n' | sort
    find . -print0 | sort -z | xargs -0 getfattr -hd -m - -e hex
    find . -type f -exec sha256sum {} + | sort
    stat -c '%t %T' device
)

test_copies_keep_all_metadata() {
    local copy tar=(tar --format=posix --acls --xattrs --xattrs-include='*' --numeric-owner -S)
    start
    make_awkward_tree source
    rsync -aHAX source/ mnt/rsync
    cp -a source mnt/cp
    mkdir mnt/tar
    "${tar[@]}" -C source -c . | "${tar[@]}" -C mnt/tar -xp
    remount_volume
    describe source >expected
    for copy in rsync cp tar; do
        describe mnt/"$copy" | diff -a expected -
        same "$(rsync -aHAXi source/ mnt/"$copy")" ''
    done
}

test_sqlite_with_a_write_ahead_log() {
    local writer row jobs=()
    start
    same "$(sqlite3 mnt/db 'PRAGMA journal_mode=WAL; CREATE TABLE t(writer, data)')" wal
    for writer in 1 2 3; do
        for row in {1..15}; do
            echo "INSERT INTO t VALUES($writer, randomblob($row * 1000));"
        done | sqlite3 -bail -cmd '.timeout 60000' mnt/db &
        jobs+=($!)
    done
    for writer in "${jobs[@]}"; do wait "$writer"; done
    remount_volume
    same "$(sqlite3 mnt/db 'PRAGMA integrity_check; SELECT count(*), sum(length(data)) FROM t' |
        xargs)" 'ok 45|360000'
}

test_saving_in_vim() {
    local method vim
    vim=$(command -v vim.tiny || command -v vim)
    start
    echo 0 >mnt/note
    chmod 640 mnt/note
    # Vim either writes a new file and renames, or copies the old one and overwrites.
    for method in no yes; do
        "$vim" -u NONE -i NONE -N -es -c "set backupskip= writebackup backupcopy=$method" \
            -c "s/\$/ $method/" -c wq mnt/note
    done
    remount_volume
    same "$(cat mnt/note) $(stat -c %a mnt/note) $(ls -A mnt)" '0 no yes 640 note'
}

run_tests "$@"
