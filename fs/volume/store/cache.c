#include "fs/volume/store/cache.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    COPIES_PART = 8 /* of the memory is left to copies of spilled records, if it is short */
};

/* It lives for as long as it has `plain` or `spilled`. */
struct cache_entry {
    struct order *order;                 /* while it is in memory, and not pinned */
    TAILQ_ENTRY(cache_entry) link;       /* in that */
    TAILQ_ENTRY(cache_entry) spill_link; /* while it is spilled */
    struct segment *segment;
    uint32_t record;
    bool pinned;
    struct blob *plain;
    struct spilled spilled;
    struct blob *files; /* for which only the granted bytes count; or NULL */
    size_t grant_count;
    struct cache_range *grants; /* no two of them touch */
};

/* Coldest first. */
struct order {
    TAILQ_HEAD(, cache_entry) entries;
    size_t count;
};

struct cache {
    struct order originals, copies; /* in memory: only there, or spilled too */
    struct order temporary, lasting;
    size_t capacity; /* of the memory, in records */
};

struct cache *cache_new(size_t capacity)
{
    struct cache *cache = mem_zeroed(1, sizeof *cache);

    TAILQ_INIT(&cache->originals.entries);
    TAILQ_INIT(&cache->copies.entries);
    TAILQ_INIT(&cache->temporary.entries);
    TAILQ_INIT(&cache->lasting.entries);
    cache->capacity = capacity;
    return cache;
}

void cache_free(struct cache *cache)
{
    free(cache);
}

size_t cache_capacity(const struct volume *volume)
{
    return volume->cache->capacity;
}

static struct cache_entry *find(const struct segment *segment, uint32_t record)
{
    return segment->cached ? segment->cached[record] : NULL;
}

static struct order *order_of(struct cache *cache, const struct spill *spill)
{
    return spill_is_lasting(spill) ? &cache->lasting : &cache->temporary;
}

bool cache_has(const struct segment *segment, uint32_t record)
{
    return find(segment, record) != NULL;
}

struct spilled cache_spilled(const struct segment *segment, uint32_t record)
{
    const struct cache_entry *entry = find(segment, record);
    return entry ? entry->spilled : (struct spilled){0};
}

struct blob *cache_peek(const struct segment *segment, uint32_t record)
{
    const struct cache_entry *entry = find(segment, record);
    return entry ? entry->plain : NULL;
}

static bool is_restricted(const struct cache_entry *entry, uint64_t ino)
{
    for (size_t at = 0; entry->files && at < entry->files->size; at += sizeof ino) {
        if (memcmp(entry->files->bytes + at, &ino, sizeof ino) == 0)
            return true;
    }
    return false;
}

bool cache_lacks(const struct segment *segment, uint32_t record, uint64_t ino,
                 struct cache_range *range)
{
    const struct cache_entry *entry = find(segment, record);

    if (entry && !is_restricted(entry, ino))
        range->to = range->from;
    for (size_t i = 0; entry && i < entry->grant_count; i++) {
        const struct cache_range grant = entry->grants[i];
        if (grant.from <= range->from && range->from < grant.to)
            range->from = MIN(grant.to, range->to);
        else if (grant.from < range->to && range->to <= grant.to)
            range->to = MAX(grant.from, range->from);
    }
    return range->from < range->to;
}

void cache_grant(struct segment *segment, uint32_t record, struct cache_range range)
{
    struct cache_entry *entry = find(segment, record);
    size_t kept = 0;

    if (!entry || !entry->files)
        return;
    for (size_t i = 0; i < entry->grant_count; i++) {
        const struct cache_range old = entry->grants[i];
        if (old.to < range.from || range.to < old.from)
            entry->grants[kept++] = old;
        else
            range = (struct cache_range){MIN(old.from, range.from), MAX(old.to, range.to)};
    }
    entry->grants = mem_grow(entry->grants, kept, sizeof range);
    entry->grants[kept] = range;
    entry->grant_count = kept + 1;
}

/* Puts an entry at one end of the order in memory that it now belongs to, if any. */
static void refile(struct cache *cache, struct cache_entry *entry, bool coldest)
{
    if (entry->order) {
        TAILQ_REMOVE(&entry->order->entries, entry, link);
        entry->order->count--;
    }
    entry->order = entry->spilled.spill ? &cache->copies : &cache->originals;
    if (!entry->plain || entry->pinned) {
        entry->order = NULL;
        return;
    }
    entry->order->count++;
    if (coldest)
        TAILQ_INSERT_HEAD(&entry->order->entries, entry, link);
    else
        TAILQ_INSERT_TAIL(&entry->order->entries, entry, link);
}

static void drop_plain(struct cache *cache, struct cache_entry *entry)
{
    blobs_drop(&entry->plain, 1);
    refile(cache, entry, true);
}

static void drop_spilled(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->spilled.spill)
        return;
    struct order *order = order_of(cache, entry->spilled.spill);
    TAILQ_REMOVE(&order->entries, entry, spill_link);
    order->count--;
    spill_give_back(&entry->spilled);
    refile(cache, entry, true);
}

static void free_if_empty(struct cache_entry *entry)
{
    if (entry->plain || entry->spilled.spill)
        return;
    entry->segment->cached[entry->record] = NULL;
    blob_drop(entry->files);
    free(entry->grants);
    free(entry);
}

static struct cache_entry *find_or_add(struct segment *segment, uint32_t record)
{
    if (!segment->cached) {
        size_t room = segment->state == SEGMENT_OPEN ? segment->records_max : segment->records;
        segment->cached = mem_zeroed(room, sizeof(struct cache_entry *));
    }
    if (!segment->cached[record]) {
        segment->cached[record] = mem_zeroed(1, sizeof(struct cache_entry));
        *segment->cached[record] = (struct cache_entry){.segment = segment, .record = record};
    }
    return segment->cached[record];
}

void cache_put(struct volume *volume, struct segment *segment, uint32_t record, struct blob *plain)
{
    if (segment->state == SEGMENT_RETIRED)
        return;
    struct cache_entry *entry = find_or_add(segment, record);
    if (!entry->plain)
        entry->plain = blob_hold(plain);
    cache_touch(volume, segment, record);
}

/* The newer copy stays, unless only the older one outlasts the mount. */
static void put_spilled(struct cache *cache, struct cache_entry *entry, struct spilled *spilled)
{
    const struct spill *old = entry->spilled.spill;

    if (old && spill_is_lasting(old) && !spill_is_lasting(spilled->spill))
        return;
    drop_spilled(cache, entry);
    struct order *order = order_of(cache, spilled->spill);
    entry->spilled = *spilled;
    *spilled = (struct spilled){0};
    TAILQ_INSERT_TAIL(&order->entries, entry, spill_link);
    order->count++;
    refile(cache, entry, false);
}

/* A record that was here already never counts for less than it did. */
void cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                   struct arrival *arrival, struct blob *files)
{
    const bool is_new = !find(segment, record);

    if (arrival->plain)
        cache_put(volume, segment, record, arrival->plain);
    if (arrival->spilled.spill && segment->state != SEGMENT_RETIRED)
        put_spilled(volume->cache, find_or_add(segment, record), &arrival->spilled);
    blobs_drop(&arrival->plain, 1);
    spill_give_back(&arrival->spilled);

    struct cache_entry *entry = find(segment, record);
    if (entry && (is_new || !files)) {
        blob_drop(entry->files);
        entry->files = blob_hold(files);
    }
}

void cache_unspill(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = find(segment, record);

    if (entry) {
        drop_spilled(volume->cache, entry);
        free_if_empty(entry);
    }
}

void cache_pin(struct volume *volume, struct segment *segment, uint32_t record, bool pinned)
{
    struct cache_entry *entry = find(segment, record);
    if (entry && entry->pinned != pinned) {
        entry->pinned = pinned;
        refile(volume->cache, entry, false);
    }
}

static void move_in_spill(struct cache *cache, struct cache_entry *entry, bool coldest)
{
    if (!entry->spilled.spill)
        return;
    struct order *order = order_of(cache, entry->spilled.spill);
    TAILQ_REMOVE(&order->entries, entry, spill_link);
    if (coldest)
        TAILQ_INSERT_HEAD(&order->entries, entry, spill_link);
    else
        TAILQ_INSERT_TAIL(&order->entries, entry, spill_link);
}

void cache_touch(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = find(segment, record);

    if (entry) {
        refile(volume->cache, entry, false);
        move_in_spill(volume->cache, entry, false);
    }
}

/* The disk cache is for the next mount, to which the kernel's pages are no help. */
void cache_spend(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = find(segment, record);

    if (entry && entry->spilled.spill) {
        drop_plain(volume->cache, entry);
        move_in_spill(volume->cache, entry, !spill_is_lasting(entry->spilled.spill));
    } else if (entry) {
        refile(volume->cache, entry, true);
    }
}

/* A copy costs no round to get back, so a stream through the spill does not flush the rest. */
void cache_make_room(struct volume *volume, size_t records)
{
    struct cache *cache = volume->cache;
    struct cache_entry *original = TAILQ_FIRST(&cache->originals.entries);
    struct cache_entry *copy = TAILQ_FIRST(&cache->copies.entries);

    while ((original || copy) &&
           cache->originals.count + cache->copies.count + records > cache->capacity) {
        const bool copies_first =
            copy && (!original || cache->copies.count > cache->capacity / COPIES_PART);
        struct cache_entry **cursor = copies_first ? &copy : &original;
        struct cache_entry *entry = *cursor;
        *cursor = TAILQ_NEXT(entry, link);
        drop_plain(cache, entry);
        free_if_empty(entry);
    }
}

void cache_drop_segment(struct volume *volume, struct segment *segment)
{
    for (uint32_t i = 0; segment->cached && i < segment->records; i++) {
        struct cache_entry *entry = segment->cached[i];
        if (entry) {
            drop_plain(volume->cache, entry);
            drop_spilled(volume->cache, entry);
            free_if_empty(entry);
        }
    }
    free(segment->cached);
    segment->cached = NULL;
}

void cache_trim_spill(struct volume *volume, const struct spill *spill, size_t places)
{
    struct cache_entry *entry = TAILQ_FIRST(&order_of(volume->cache, spill)->entries);

    while (entry && spill_taken(spill) > places) {
        struct cache_entry *next = TAILQ_NEXT(entry, spill_link);
        drop_spilled(volume->cache, entry);
        free_if_empty(entry);
        entry = next;
    }
}

size_t cache_spilled_count(const struct volume *volume, const struct spill *spill)
{
    return order_of(volume->cache, spill)->count;
}

void cache_each_lasting(const struct volume *volume,
                        void (*visit)(const struct cache_note *note, void *context), void *context)
{
    const struct cache_entry *entry;

    TAILQ_FOREACH (entry, &volume->cache->lasting.entries, spill_link)
        visit(&(struct cache_note){entry->segment, entry->record, entry->spilled, entry->files,
                                   entry->grant_count, entry->grants},
              context);
}
