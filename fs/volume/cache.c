#include "fs/volume/state.h"

#include <stdlib.h>

struct cache_entry {
    TAILQ_ENTRY(cache_entry) link; /* unless pinned */
    struct cache_entry **home;
    struct blob *plain;
    bool pinned, borrowed;
};

static struct cache_entry *find(const struct segment *segment, uint32_t record)
{
    return segment->cached ? segment->cached[record] : NULL;
}

struct blob *cache_peek(const struct segment *segment, uint32_t record)
{
    const struct cache_entry *entry = find(segment, record);
    return entry ? entry->plain : NULL;
}

bool cache_is_pinned(const struct segment *segment, uint32_t record)
{
    const struct cache_entry *entry = find(segment, record);
    return entry && entry->pinned;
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
    free(entry);
}

void cache_put(struct volume *volume, struct segment *segment, uint32_t record, struct blob *plain)
{
    if (segment->state == SEGMENT_RETIRED || find(segment, record)) {
        cache_touch(volume, segment, record);
        return;
    }
    if (!segment->cached) {
        size_t room = segment->state == SEGMENT_OPEN ? volume->log.limit : segment->records;
        segment->cached = mem_zeroed(room, sizeof(struct cache_entry *));
    }
    struct cache_entry *entry = mem_zeroed(1, sizeof *entry);
    *entry = (struct cache_entry){
        .home = &segment->cached[record], .plain = blob_hold(plain), .pinned = true};
    *entry->home = entry;
    set_pinned(&volume->cache, entry, false);
}

void cache_borrow(struct volume *volume, struct segment *segment, uint32_t record,
                  struct blob *plain)
{
    if (find(segment, record) || segment->state == SEGMENT_RETIRED)
        return;
    cache_put(volume, segment, record, plain);
    segment->cached[record]->borrowed = true;
}

void cache_pin(struct volume *volume, struct segment *segment, uint32_t record, bool pinned)
{
    struct cache_entry *entry = find(segment, record);
    if (entry && entry->borrowed && !pinned)
        evict(&volume->cache, entry);
    else if (entry)
        set_pinned(&volume->cache, entry, pinned);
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
    struct cache_entry *entry = lift(&volume->cache, segment, record);
    if (entry)
        TAILQ_INSERT_TAIL(&volume->cache.order, entry, link);
}

void cache_spend(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct cache_entry *entry = lift(&volume->cache, segment, record);
    if (entry)
        TAILQ_INSERT_HEAD(&volume->cache.order, entry, link);
}

void cache_make_room(struct volume *volume, size_t records)
{
    struct cache *cache = &volume->cache;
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
            evict(&volume->cache, segment->cached[i]);
    }
    free(segment->cached);
    segment->cached = NULL;
}
