#include "fs/volume/store/cache.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

struct cache_entry {
    TAILQ_ENTRY(cache_entry) link; /* unless pinned */
    struct cache_entry **home;
    struct blob *plain;
    bool pinned;
    struct blob *files; /* for which only the granted bytes count; or NULL */
    size_t grant_count;
    struct cache_range *grants; /* no two of them touch */
};

struct cache {
    TAILQ_HEAD(, cache_entry) order; /* of the unpinned, coldest first */
    size_t count, capacity;          /* in records */
};

struct cache *cache_new(size_t capacity)
{
    struct cache *cache = mem_zeroed(1, sizeof *cache);

    TAILQ_INIT(&cache->order);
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

static void set_pinned(struct cache *cache, struct cache_entry *entry, bool pinned)
{
    if (entry->pinned == pinned)
        return;
    entry->pinned = pinned;
    if (pinned) {
        TAILQ_REMOVE(&cache->order, entry, link);
        cache->count--;
    } else {
        TAILQ_INSERT_TAIL(&cache->order, entry, link);
        cache->count++;
    }
}

static void evict(struct cache *cache, struct cache_entry *entry)
{
    set_pinned(cache, entry, true);
    *entry->home = NULL;
    blob_drop(entry->plain);
    blob_drop(entry->files);
    free(entry->grants);
    free(entry);
}

void cache_put(struct volume *volume, struct segment *segment, uint32_t record, struct blob *plain)
{
    if (segment->state == SEGMENT_RETIRED || find(segment, record)) {
        cache_touch(volume, segment, record);
        return;
    }
    if (!segment->cached) {
        size_t room = segment->state == SEGMENT_OPEN ? segment->records_max : segment->records;
        segment->cached = mem_zeroed(room, sizeof(struct cache_entry *));
    }
    struct cache_entry *entry = mem_zeroed(1, sizeof *entry);
    *entry = (struct cache_entry){
        .home = &segment->cached[record], .plain = blob_hold(plain), .pinned = true};
    *entry->home = entry;
    set_pinned(volume->cache, entry, false);
}

/* A record that was here already never counts for less than it did. */
void cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                   struct blob *plain, struct blob *files)
{
    const bool is_new = !find(segment, record);

    cache_put(volume, segment, record, plain);
    struct cache_entry *entry = find(segment, record);
    if (entry && (is_new || !files)) {
        blob_drop(entry->files);
        entry->files = blob_hold(files);
    }
}

void cache_pin(struct volume *volume, struct segment *segment, uint32_t record, bool pinned)
{
    struct cache_entry *entry = find(segment, record);
    if (entry)
        set_pinned(volume->cache, entry, pinned);
}

static struct cache_entry *lift(struct cache *cache, const struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = find(segment, record);
    if (!entry || entry->pinned)
        return NULL;
    TAILQ_REMOVE(&cache->order, entry, link);
    return entry;
}

void cache_touch(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = lift(volume->cache, segment, record);
    if (entry)
        TAILQ_INSERT_TAIL(&volume->cache->order, entry, link);
}

void cache_spend(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = lift(volume->cache, segment, record);
    if (entry)
        TAILQ_INSERT_HEAD(&volume->cache->order, entry, link);
}

void cache_make_room(struct volume *volume, size_t records)
{
    struct cache *cache = volume->cache;
    struct cache_entry *entry = TAILQ_FIRST(&cache->order);
    while (entry && cache->count + records > cache->capacity) {
        struct cache_entry *next = TAILQ_NEXT(entry, link);
        evict(cache, entry);
        entry = next;
    }
}

void cache_drop_segment(struct volume *volume, struct segment *segment)
{
    for (uint32_t i = 0; segment->cached && i < segment->records; i++) {
        if (segment->cached[i])
            evict(volume->cache, segment->cached[i]);
    }
    free(segment->cached);
    segment->cached = NULL;
}
