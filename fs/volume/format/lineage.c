#include "fs/volume/format/lineage.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <stdlib.h>

enum {
    COUNT_SIZE = 2,
    STAMP_SIZE = 16
};

void stamps_add(struct stamps *stamps, struct stamp stamp)
{
    stamps->all = mem_grow(stamps->all, stamps->count, sizeof stamp);
    stamps->all[stamps->count++] = stamp;
}

bool stamps_have(const struct stamps *stamps, struct stamp stamp)
{
    for (size_t i = 0; i < stamps->count; i++) {
        if (stamp_compare(stamps->all[i], stamp) == 0)
            return true;
    }
    return false;
}

static void add_bounded(struct stamps *stamps, struct stamp stamp)
{
    if (stamps->count == LINEAGE_MAX)
        memmove(stamps->all, stamps->all + 1, --stamps->count * sizeof stamp);
    stamps_add(stamps, stamp);
}

static bool any_includes(const struct stamps *stamps, struct stamp commit)
{
    for (size_t i = stamps->count; i--;) {
        if (stamp_includes(stamps->all[i], commit))
            return true;
    }
    return false;
}

enum kinship lineage_kinship(const struct lineage *lineage, struct stamp commit)
{
    if (any_includes(&lineage->ends, commit))
        return KIN_ANCESTOR;
    if (any_includes(&lineage->given_up, commit))
        return KIN_GIVEN_UP;
    if (lineage->ends.count && stamp_count(commit) < stamp_count(lineage->ends.all[0]))
        return KIN_UNKNOWN;
    return KIN_STRANGER;
}

enum offshoot lineage_offshoot(const struct lineage *lineage, struct stamp commit,
                               struct stamp parent)
{
    const struct stamps *ends = &lineage->ends;

    if (lineage_kinship(lineage, parent) != KIN_ANCESTOR)
        return OFFSHOOT_FORK;
    for (size_t i = ends->count; i--;) {
        /*
         * This history may hold an earlier attempt at the same commit, which then follows `parent`.
         */
        if (stamp_compare(ends->all[i], parent) != 0 &&
            stamp_writer(ends->all[i]) != stamp_writer(commit))
            continue;
        if (lineage->resumed.ballot && stamp_compare(ends->all[i], lineage->resumed) <= 0)
            return OFFSHOOT_FORK;
        if (i + 1 == ends->count)
            return OFFSHOOT_OPEN;
        return stamp_count(ends->all[i + 1]) > stamp_count(commit) ? OFFSHOOT_OUTBID
                                                                   : OFFSHOOT_FORK;
    }
    return OFFSHOOT_FORK;
}

void lineage_extend(struct lineage *lineage, struct stamp commit)
{
    struct stamps *ends = &lineage->ends;

    if (ends->count && ends->all[ends->count - 1].ballot == commit.ballot)
        ends->all[ends->count - 1] = commit;
    else
        add_bounded(ends, commit);
}

void lineage_give_up(struct lineage *lineage, struct stamp commit)
{
    struct stamps *given_up = &lineage->given_up;

    if (any_includes(given_up, commit))
        return;
    for (size_t i = 0; i < given_up->count; i++) {
        if (stamp_includes(commit, given_up->all[i])) {
            given_up->all[i] = commit;
            return;
        }
    }
    add_bounded(given_up, commit);
}

void lineage_resume(struct lineage *lineage, struct stamp commit)
{
    const struct stamps *ends = &lineage->ends;

    if (ends->count && stamp_compare(commit, ends->all[ends->count - 1]) > 0)
        commit = ends->all[ends->count - 1];
    if (stamp_compare(commit, lineage->resumed) > 0)
        lineage->resumed = commit;
}

static void put_stamp(uint8_t **at, struct stamp stamp)
{
    put_number(at, stamp.ballot, 8);
    put_number(at, stamp.sequence, 8);
}

static void put_stamps(uint8_t **at, const struct stamps *stamps)
{
    put_number(at, stamps->count, COUNT_SIZE);
    for (size_t i = 0; i < stamps->count; i++)
        put_stamp(at, stamps->all[i]);
}

struct blob *lineage_encode(const struct lineage *lineage)
{
    const size_t stamps = lineage->ends.count + lineage->given_up.count + 1;
    struct blob *bytes = blob_new(2 * COUNT_SIZE + stamps * STAMP_SIZE);
    uint8_t *at = bytes->bytes;

    put_stamps(&at, &lineage->ends);
    put_stamps(&at, &lineage->given_up);
    put_stamp(&at, lineage->resumed);
    return bytes;
}

static struct stamp take_stamp(struct reader *reader)
{
    const uint64_t ballot = take_number(reader, 8);
    return (struct stamp){ballot, take_number(reader, 8)};
}

static bool take_stamps(struct reader *reader, struct stamps *stamps)
{
    const size_t count = take_small(reader, COUNT_SIZE);

    while (count <= LINEAGE_MAX && stamps->count < count && !reader->overrun)
        stamps_add(stamps, take_stamp(reader));
    return stamps->count == count && !reader->overrun;
}

/* `resumed` may be left out. What follows it is left to later releases. */
bool lineage_decode(const uint8_t *bytes, size_t size, struct lineage *lineage)
{
    struct reader reader = {bytes, size, false};

    *lineage = (struct lineage){0};
    if (take_stamps(&reader, &lineage->ends) && take_stamps(&reader, &lineage->given_up)) {
        if (reader.left)
            lineage->resumed = take_stamp(&reader);
        if (!reader.overrun)
            return true;
    }
    lineage_clear(lineage);
    return false;
}

void lineage_clear(struct lineage *lineage)
{
    free(lineage->ends.all);
    free(lineage->given_up.all);
    *lineage = (struct lineage){0};
}
