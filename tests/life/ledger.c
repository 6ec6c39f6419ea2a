#include "tests/life/ledger.h"

#include "fs/volume/files/tree.h"
#include "tests/life/inside.h"
#include "tests/life/story.h"

#include "util/mem.h"

#include <string.h>

/* A segment that has been seen on its way to a disk. */
struct segment_seen {
    char name[NAME_SIZE];
    nodeset takers;
};

struct ledger ledger;

static struct volume *followed;
static struct segment_seen *segments;
static size_t segment_count, first_fresh;

/*
 * A commit that nobody has asked for may replace a promised version by a pending one. From then on,
 * only the disks that took the new data hold the file. So it is too after a compaction that lack of
 * space has forced, which safety rule 4 allows.
 */
static void note_commit(void)
{
    nodeset takers = all_seats();

    for (size_t i = first_fresh; i < segment_count; i++)
        takers &= segments[i].takers;
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++) {
        if (entry->pending || (followed && inside_was_forced(followed)))
            entry->holders &= takers;
    }
}

static void note_put(unsigned seat, const char *name, bool done)
{
    size_t i = 0;

    if (name_starts(name, NAME_COMMIT) && !done)
        note_commit();
    if (!name_starts(name, NAME_SEGMENT))
        return;
    while (i < segment_count && strcmp(segments[i].name, name) != 0)
        i++;
    if (i == segment_count) {
        segments = mem_grow(segments, segment_count, sizeof *segments);
        memcpy(segments[segment_count].name, name, NAME_SIZE);
        segments[segment_count++].takers = 0;
    }
    segments[i].takers |= done ? nodeset_of(seat) : 0;
}

void ledger_start(void)
{
    static const char *const names[FILES] = {"a", "b", "c", "d", "e"};

    for (size_t i = 0; i < FILES; i++)
        ledger.files[i] = (struct entry){names[i], 1, {{NULL, true}}, all_seats()};
    ledger.anchors = all_seats();
    world.on_put = note_put;
}

static struct version *find_version(const struct entry *entry, int64_t size)
{
    for (size_t i = 0; i < entry->count; i++) {
        const struct blob *bytes = entry->versions[i].bytes;
        if ((bytes ? (int64_t)bytes->size : -1) == size)
            return (struct version *)&entry->versions[i];
    }
    return NULL;
}

struct version *ledger_version(struct entry *entry, int64_t size)
{
    struct version *version = find_version(entry, size);

    REQUIRE(version, "%s has %ld bytes, which it never had", entry->name, (long)size);
    return version;
}

size_t ledger_free_size(const struct entry *entry, size_t least)
{
    while (find_version(entry, (int64_t)least))
        least++;
    return least;
}

void ledger_change(struct entry *entry, struct blob *bytes, bool whole)
{
    REQUIRE(entry->count < VERSIONS_MAX, "the life is too long");
    if (bytes)
        entry->versions[entry->count++].bytes = bytes;
    ledger_version(entry, bytes ? (int64_t)bytes->size : -1)->possible = true;
    entry->rewritten = whole || (entry->pending && entry->rewritten);
    entry->pending = true;
}

/* Safety rule 1: a quorum holds it, unless harm was done that the client had no way to know of. */
void ledger_acknowledge(struct volume *volume, nodeset unseen_before)
{
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++) {
        int64_t size;
        if (!entry->pending)
            continue;
        const nodeset holders = inside_holders(volume, entry->name, &size);
        const nodeset excused = unseen_before | ledger.unseen;

        REQUIRE(!entry->rewritten ||
                    nodeset_count(holders | excused) >= scheme_quorum(&world.scheme),
                "%s is acknowledged, and only disks %#lx hold it", entry->name, holders);
        for (size_t i = 0; i < entry->count; i++)
            entry->versions[i].possible = false;
        ledger_version(entry, size)->possible = true;
        entry->holders = holders & ~ledger.rotten;
        entry->pending = false;
        ledger.blind = false;
        tell("  %s is acknowledged, on disks %#lx", entry->name, entry->holders);
        milestone(MET_ACKNOWLEDGEMENT);
    }
}

void ledger_follow(struct volume *volume)
{
    followed = volume;
    first_fresh = segment_count;
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++)
        entry->pending = false;
}

bool ledger_can_spare(nodeset seats)
{
    const unsigned k = world.scheme.code.k;

    for (const struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++) {
        if (ledger.gentle && is_promised(entry) && nodeset_count(entry->holders & ~seats) < k)
            return false;
    }
    return nodeset_count(ledger.anchors & ~seats) >= k;
}

void ledger_harm(nodeset seats)
{
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++)
        entry->holders &= ~seats;
    for (size_t i = 0; i < segment_count; i++)
        segments[i].takers &= ~seats;
    ledger.anchors &= ~seats;
    ledger.unseen |= seats;
    world.looked_at &= ~seats;
    world.troubled |= seats;
}

void ledger_release(struct entry *entry)
{
    for (size_t i = 0; i < entry->count; i++)
        entry->versions[i].possible = true;
    entry->holders = 0;
}
