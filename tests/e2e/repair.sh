#!/bin/bash
# Rebuilding and replacing backends.
# long builds: tsan
source "$(dirname "$0")/backends.bash"

# rebuilds DOWNLOADED INDEX...: empties them, and gets them back for so many shares of download.
rebuilds() {
    local downloaded=$1
    shift
    empty_out "$@"
    mpirfs repair --json vol >"$OUT" || same $? 3
    holds ".rebuilt_bytes == $# * 4 * $SHARE and .helper_bytes == $downloaded * 4 * $SHARE"
    for index; do diff -r "whole/$index" "b/$index"; done
}

byte_for_byte() {
    filled_volume
    cp -a b whole
    rebuilds "$RATIO" 4
    holds '.state == "healthy" and .mended == [4]'
    mount_volume
    rebuilds "$RATIO" 9
    holds '.state == "healthy"'
    # A Reed-Solomon helper sends its whole share, so one download serves all.
    rebuilds $((RATIO == 3 ? 3 : 3 * RATIO)) 0 5 7
    unmount_volume

    # shellcheck disable=SC2046
    take_away $(seq $((HELPERS + 1)) 9)
    rebuilds "$RATIO" 0
    holds '.state == "read-only"'
    mv away/* b
    if [[ $CODE == msr ]]; then rebuilds 3 0 1 2 4 5 7 8; fi
    empty_out {0..6}
    repairs
    diff -r whole b

    local before
    before=$(identities b)
    repairs
    holds '.helper_bytes == 0 and .rebuilt_bytes == 0 and .mended == []'
    same "$(identities b)" "$before"
}

test_shares_come_back_byte_for_byte() {
    each_code byte_for_byte
}

write_until_told() {
    until [[ -e stop ]]; do add_file "w$(random_below 8)" "$(random_below 128K)"; done
}

read_until_told() {
    local file
    until [[ -e stop ]]; do
        file=f$(random_below 24)
        dd if="mnt/$file" iflag=direct bs=1M status=none | cmp - "ref/$file"
    done
}

replace_all_ten() {
    local i writer reader
    filled_volume 24
    mount_volume vol mnt -o cache=1M
    write_until_told &
    writer=$!
    read_until_told &
    reader=$!
    for i in {0..9}; do
        # In turn: a disk that has died, one that is retired, and one that is wiped in place.
        ((i % 3 != 0)) || take_away "$i"
        if ((i % 3 == 2)); then
            take_away "$i"
            mkdir "b/$i"
            repairs
        else
            repairs --replace "$i=new/$i"
            rm -rf "b/$i"
        fi
    done
    touch stop
    wait "$writer"
    wait "$reader"
    unmount_volume
    passes_check
    reads_back
}

test_all_ten_are_replaced_under_load() {
    each_code replace_all_ten
}

one_record_lost() {
    local i
    filled_volume
    cp -a b whole
    for i in {0..6}; do rot "$i" 1; done
    rot 8 3
    empty_out 9
    expect 3 'Beyond repair: 1 record, in 1 file' mpirfs repair vol
    refute grep -q healthy "$OUT"
    for i in 8 9; do cmp -n "$SHARE" -i $((3 * SHARE)) {whole,b}/"$i"/segment-*; done

    # What was left of it has been kept, so one more good share brings it back.
    cp whole/0/segment-* b/0
    repairs
    diff -r whole b
}

test_a_lost_record_stops_nothing_else() {
    each_code one_record_lost
}

wrong_helper() {
    filled_volume
    cp -a b whole
    forge 1 2
    empty_out {4..9}
    repairs
    diff -r whole b

    # With k left, the wrong one is needed. Its copies would agree with it, and pass any audit.
    forge 1 2
    empty_out {3..9}
    expect 3 '"lost_records": 1' mpirfs repair --json vol
}

test_a_wrong_helper_is_not_believed() {
    each_code wrong_helper
}

# Absent shares are rebuilt before any is inspected. Whatever else is wrong is mended afterwards.
damage_beside_a_gap() {
    local i
    filled_volume
    cp -a b whole
    for i in {0..8}; do
        rot "$i" 1
        forge $(((i + 4) % 9)) 2
        empty_out 9
        repairs
        diff -r whole b
    done
}

test_damage_beside_an_emptied_backend_is_mended_too() {
    each_code damage_beside_a_gap
}

test_a_copy_that_is_adopted_is_verified() {
    use_code msr
    filled_volume
    cp -a b/2 copy
    flip_bit copy/segment-* $((4 * SHARE)) # in a checksum, which no audit reads
    repairs --replace 2=copy
    diff -r b/2 copy
}

test_a_full_disk_is_not_called_healthy() {
    use_code msr
    filled_volume
    mount -t tmpfs -o size=64k tmpfs b/3
    expect 3 'No space left' mpirfs repair vol
    mount -o remount,size=4m b/3
    repairs
}

test_bad_replacements_change_nothing() {
    local before
    use_code msr
    filled_volume
    mkdir used
    touch used/letter
    ln -s b/4 alias
    cp -a b/5 copy
    before=$(fingerprint b vol/config used copy)
    expect 1 'not this volume' mpirfs repair vol --replace 3=used
    expect 1 'holds backend 5' mpirfs repair vol --replace 3=copy
    expect 2 'location of backend 4' mpirfs repair vol --replace 3=alias
    expect 2 'same directory' mpirfs repair vol --replace 3=new --replace 4=./new
    expect 2 'fewer at a time' mpirfs repair vol --replace={0=n0,1=n1,2=n2,3=n3,4=n4,5=n5,6=n6,7=n7}
    same "$(fingerprint b vol/config used copy) $(echo n*)" "$before n*"

    # A location that cannot be saved is not used, or the next mount would not find it.
    mount_volume
    mkdir vol/config.new
    expect 1 'cannot write .*config' mpirfs repair vol --replace 3=new
    status_is healthy '. . . . . . . . . .'
}

test_one_directory_never_becomes_two_backends() {
    use_code msr
    filled_volume
    empty_out 3
    rm -r b/4
    ln -s 3 b/4
    expect 3 'same directory as backend 3' mpirfs repair --json vol
    states_are '. . . . foreign . . . . .'
}

# The new backend is a node whose input stalls after 1.3 MB, until the file `go` appears. The last
# cat keeps it from making the socket non-blocking, which head could not cope with.
stalling_node() {
    cat >stall <<END
#!/bin/bash
{
    stdbuf -o0 head -c 1300000
    until [[ -e "$PWD/go" ]]; do sleep 0.02; done # a poll interval
    exec cat
} | "$MPIRFS" serve | cat
END
    chmod +x stall
    export MPIRFS_RSH=$PWD/stall
}

# A far node is sent all of these segments at once. tests/unit/round-trips.c stops among more.
resumes() {
    local i repair kept
    filled_volume 17
    mount_volume
    for i in {1..14}; do add_file "g$i" $((17 * PAYLOAD)); done
    unmount_volume
    stalling_node
    "$MPIRFS" repair vol --replace "3=ssh://stall$PWD/new" 2>message &
    repair=$!
    eventually compgen -G 'new/segment-*'
    kill -TERM "$repair"
    touch go
    expect 1 '' wait "$repair"
    grep -q 'interrupted.*run the command again' message
    status_is degraded '. . . stale . . . . . .'

    kept=$(identities new/segment-*)
    repairs
    holds ".rebuilt_bytes == (15 - $(wc -l <<<"$kept")) * 17 * $SHARE"
    same "$(identities new/segment-* | grep -Fx "$kept")" "$kept"
    diff -r b/3 new
}

test_an_interrupted_repair_resumes() {
    each_code resumes
}

run_tests "$@"
