#include "fs/volume/read/booking.h"

#include "fs/volume/log/extent.h"
#include "fs/volume/read/runs.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* A want, on its way to becoming the bytes that are granted for it. */
struct grant {
    struct want want;
    uint64_t bytes; /* that were wanted */
    size_t places;
};

static int order(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_priority(const void *a, const void *b)
{
    const struct grant *x = a;
    const struct grant *y = b;
    if (x->want.turn != y->want.turn)
        return order(x->want.turn, y->want.turn);
    return x->bytes != y->bytes ? order(x->bytes, y->bytes)
                                : order(x->want.arrival, y->want.arrival);
}

/* On a small volume, a larger rung would be mostly empty places. */
static struct shape add_lanes(const struct ladder *ladder, struct shape shape, size_t least)
{
    for (size_t i = 0; i < ladder->count + ladder->large; i++) {
        const struct shape rung = ladder->rungs[i];
        if (shape_size(shape) >= (i < ladder->count ? ladder->slots / 2 : ladder->slots))
            break;
        if (rung.places == shape.places && rung.lanes > shape.lanes && shape_size(rung) <= least)
            shape = rung;
    }
    return shape;
}

/* Chooses the shape and deals out its places. Those left over go to the first that can use them. */
static struct shape deal_places(const struct ladder *ladder, struct grant *grants, size_t count,
                                size_t least, size_t *wanted)
{
    size_t *lengths = mem_zeroed(count, sizeof *lengths);
    struct shape shape;

    for (size_t i = 0; i < count; i++) {
        lengths[i] = ladder_weight(ladder, grants[i].bytes);
        *wanted += lengths[i];
    }
    if (!ladder_fit(ladder, lengths, count, &shape) &&
        !ladder_fit_large(ladder, lengths, count, &shape))
        shape = ladder_fill(ladder, lengths, count);
    shape = add_lanes(ladder, shape, least);

    size_t spare = shape.places - ladder->cuts;
    for (size_t i = 0; i < count; i++) {
        grants[i].places = ceil_div(lengths[i], shape.lanes);
        spare -= MIN(spare, grants[i].places);
    }
    for (size_t i = 0; i < count; i++) {
        if (!grants[i].want.window) {
            grants[i].places += spare;
            break;
        }
    }
    free(lengths);
    return shape;
}

/*
 * Cuts a want down to `room` bytes, or widens it to them: forwards, and then backwards with what
 * the end of the file or cached bytes leave over. So a small file always comes whole.
 */
static void resize(struct volume *volume, struct grant *grant, uint64_t room)
{
    struct want *want = &grant->want;

    if (grant->bytes > room) {
        want->to = want->from + room;
    } else if (!want->window) {
        const uint64_t length = want->to - want->from + (room - grant->bytes);
        want->to = want->from + length;
        want_trim(volume, want);
        want->from = want->to - MIN(want->to, length);
        want_trim(volume, want);
    }
}

static void note_grants(struct volume *volume, struct booking *booking, const struct wants *granted)
{
    booking->files = blob_new(granted->count * sizeof(uint64_t));
    for (size_t i = 0; i < granted->count; i++) {
        const struct want *want = &granted->all[i];
        struct extents list = extent_list(volume, want->ino, want->from, want->to);
        memcpy(booking->files->bytes + i * sizeof want->ino, &want->ino, sizeof want->ino);
        for (size_t j = 0; j < list.count; j++)
            extents_add(&booking->granted, list.all[j]);
        free(list.all);
    }
}

/* Chooses the shape, and lists the bytes that it grants. Where files lie plays no part here. */
static struct shape grant_bytes(struct volume *volume, struct booking *booking,
                                const struct ladder *ladder, const struct wants *wants,
                                size_t least, struct wants *granted)
{
    struct grant *grants = mem_zeroed(wants->count, sizeof *grants);

    for (size_t i = 0; i < wants->count; i++)
        grants[i] = (struct grant){wants->all[i], want_bytes(volume, &wants->all[i]), 0};
    qsort(grants, wants->count, sizeof *grants, by_priority);
    const struct shape shape = deal_places(ladder, grants, wants->count, least, &booking->wanted);
    for (size_t i = 0; i < wants->count; i++) {
        resize(volume, &grants[i], ladder_bytes(ladder, grants[i].places * shape.lanes));
        wants_add(granted, grants[i].want);
    }
    free(grants);
    wants_merge(granted); /* or a cut in bytes that two of them were widened to would count twice */
    return shape;
}

static void seat(struct volume *volume, struct booking *booking, const struct slot_map *map,
                 const struct ladder *ladder, const struct runs *runs, struct shape shape)
{
    booking->large = ladder_is_large(ladder, shape);
    booking->shape = ladder_simplify(ladder, shape);
    booking->slots = runs_seat(runs, map, volume->payload, booking->shape);
}

/* Returns false if the granted bytes lie in too many pieces for the shape. */
static bool book_by_length(struct volume *volume, struct booking *booking,
                           const struct slot_map *map, const struct ladder *ladder,
                           const struct wants *wants, size_t least)
{
    struct wants granted = {0};
    struct runs runs = {0};
    const struct shape shape = grant_bytes(volume, booking, ladder, wants, least, &granted);

    for (size_t i = 0; i < granted.count; i++)
        runs_add(volume, map, &runs, &granted.all[i]);

    /* A round that brings the whole volume brings the same for every file. */
    const bool takes_all = ladder_takes_all(ladder, shape);
    const bool fits = takes_all || runs_fit(&runs, volume->payload, shape);
    if (fits)
        seat(volume, booking, map, ladder, &runs, shape);
    if (fits && !takes_all)
        note_grants(volume, booking, &granted);
    free(runs.all);
    free(granted.all);
    return fits;
}

static void book_by_place(struct volume *volume, struct booking *booking,
                          const struct slot_map *map, const struct ladder *ladder,
                          const struct wants *wants, size_t least)
{
    struct runs runs = {0};

    for (size_t i = 0; i < wants->count; i++)
        runs_add(volume, map, &runs, &wants->all[i]);
    const struct shape shape = runs_choose(&runs, ladder, &booking->wanted);
    seat(volume, booking, map, ladder, &runs, add_lanes(ladder, shape, least));
    free(runs.all);
}

/* With cover, the rounds are the same whatever they bring, so all of it may as well count. */
void booking_init(struct volume *volume, struct booking *booking, const struct slot_map *map,
                  const struct ladder *ladder, const struct wants *wants, size_t least)
{
    *booking = (struct booking){0};
    if (volume->options.cover || wants->count > ladder_runs_max(ladder) ||
        !book_by_length(volume, booking, map, ladder, wants, least))
        book_by_place(volume, booking, map, ladder, wants, least);
}

void booking_deliver(struct volume *volume, const struct booking *booking,
                     const struct slot_map *map, struct arrival *arrivals)
{
    for (size_t i = 0; i < shape_size(booking->shape); i++) {
        uint32_t record = 0;
        const bool arrived = arrivals[i].plain || arrivals[i].spilled.spill;
        struct segment *segment = arrived ? slot_map_locate(map, booking->slots[i], &record) : NULL;
        if (segment)
            cache_receive(volume, segment, record, &arrivals[i], booking->files);
    }
    for (size_t i = 0; i < booking->granted.count; i++) {
        struct extent rest = booking->granted.all[i];
        struct segment *segment = segments_find(volume, rest.segment);
        while (segment && rest.length) {
            const struct extent part = want_next_part(volume, &rest);
            cache_grant(segment, (uint32_t)(part.position / volume->payload),
                        (struct cache_range){part.position, part.position + part.length});
        }
    }
}

void booking_clear(struct booking *booking)
{
    blob_drop(booking->files);
    free(booking->granted.all);
    free(booking->slots);
}
