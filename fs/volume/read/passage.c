#include "fs/volume/read/passage.h"

#include "fs/volume/hints/hints.h"
#include "fs/volume/read/retrieve.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/store/client_disk.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    SLICE_CACHE_PART = 4 /* a slice keeps nothing in memory, so it must not empty a small cache */
};

/* Places [first, first + count) of a passage, on their way to its spill. */
struct spilling {
    const struct volume *volume;
    const struct passage *passage;
    size_t first;
    atomic_int error;
};

static bool reserve(struct volume *volume, struct passage *passage)
{
    const size_t size = shape_size(passage->shape);
    struct spilled *places = mem_zeroed(size, sizeof *places);
    size_t count = 0;

    for (size_t i = 0; i < size; i++)
        count += passage->slots[i] != ROUND_EMPTY;
    const bool reserved = client_disk_reserve(volume, passage->spill, count, places);
    for (size_t i = 0, next = 0; reserved && i < size; i++) {
        if (passage->slots[i] != ROUND_EMPTY)
            passage->arrivals[i].spilled = places[next++];
    }
    free(places);
    return reserved;
}

static void spill_place(void *context, size_t index)
{
    struct spilling *job = context;
    struct arrival *arrival = &job->passage->arrivals[job->first + index];
    struct spill_label label = {0};

    if (!arrival->plain || job->error)
        return;
    const struct segment *segment =
        slot_map_locate(job->passage->map, job->passage->slots[job->first + index], &label.record);
    memcpy(label.segment, segment->id, sizeof label.segment);
    const int error = spill_write(job->volume, &arrival->spilled, label, arrival->plain->bytes);
    if (error)
        job->error = error;
}

/* Waits. */
static bool spill_places(struct volume *volume, struct passage *passage, size_t first, size_t count)
{
    struct spilling job = {volume, passage, first};

    core_unlock(volume);
    thread_each(thread_cores(), count, spill_place, &job);
    core_lock(volume);
    for (struct arrival *arrival = passage->arrivals + first; count--; arrival++) {
        if (!arrival->plain || job.error)
            spill_give_back(&arrival->spilled);
        if (passage->large)
            blobs_drop(&arrival->plain, 1);
    }
    if (job.error)
        client_disk_fail(volume, passage->spill, job.error);
    return !job.error;
}

static bool by_hints(struct volume *volume, const struct order *order)
{
    const size_t count = shape_size(order->shape);
    struct hint_request *requests = mem_zeroed(count, sizeof *requests);

    for (size_t i = 0; i < count; i++) {
        if (order->slots[i] != ROUND_EMPTY)
            requests[i].segment = slot_map_locate(order->map, order->slots[i], &requests[i].record);
    }
    const bool done = hints_read(volume, requests, count, order->departure, order->records);
    free(requests);
    return done;
}

static bool retrieve(struct volume *volume, struct passage *passage, struct order order,
                     size_t first)
{
    const size_t size = shape_size(order.shape);

    order.records = mem_zeroed(size, sizeof(struct blob *));
    order.counters = passage->counters;
    const bool done = passage->hinted ? by_hints(volume, &order)
                                      : retrieve_round(volume, &order, passage->bypass);
    for (size_t i = 0; i < size; i++)
        passage->arrivals[first + i].plain = order.records[i];
    free(order.records);
    return done;
}

static bool try_slice(struct volume *volume, struct passage *passage, struct lanes lanes)
{
    const struct shape shape = {lanes.count, passage->shape.places};
    const size_t first = (size_t)lanes.first * shape.places;
    size_t *slots = mem_zeroed(shape_size(shape), sizeof *slots);
    struct slot_map slice;

    for (size_t i = 0; i < shape_size(shape); i++) {
        const size_t slot = passage->slots[first + i];
        slots[i] = slot == ROUND_EMPTY ? slot : slot_map_sliced_slot(lanes, slot);
    }
    cache_make_room(volume, MIN(shape_size(shape), cache_capacity(volume) / SLICE_CACHE_PART));
    slot_map_slice(passage->map, lanes, &slice);
    const bool done = retrieve(volume, passage, (struct order){&slice, shape, slots}, first);
    if (done)
        passage->counters->pass_done += slice.scan.slots;
    slot_map_close(&slice);
    free(slots);
    return done;
}

static bool may_go_on(struct volume *volume, struct passage *passage)
{
    if (passage->pause && !passage->pause(volume, passage))
        return false;
    if (passage->disturbed)
        retrieve_prepare(volume, passage->map, passage->bypass, passage->counters);
    passage->disturbed = false;
    return !volume->stopping && rungs_can_slice(volume);
}

/* A fault repeats its slice. That says nothing, since any slice has all its places verified. */
static bool run_slices(struct volume *volume, struct passage *passage)
{
    const struct shape shape = passage->shape;
    const size_t used = MIN(shape.lanes, passage->map->scan.slots);

    for (struct lanes lanes = {.of = shape.lanes}; lanes.first < used;) {
        if (!may_go_on(volume, passage))
            return false;
        lanes.count = (unsigned)MIN(
            ladder_slice(&volume->scheme, nodeset_count(passage->map->scan.live), shape.places),
            used - lanes.first);
        passage->disturbed = !try_slice(volume, passage, lanes);
        if (passage->disturbed)
            continue;
        if (!spill_places(volume, passage, (size_t)lanes.first * shape.places,
                          (size_t)lanes.count * shape.places))
            return false;
        lanes.first += lanes.count;
    }
    passage->counters->rounds++;
    return true;
}

static bool run_whole(struct volume *volume, struct passage *passage, bool spilling)
{
    const struct order order = {passage->map, passage->shape, passage->slots, passage->departure};
    const bool done = retrieve(volume, passage, order, 0);

    if (done && spilling)
        spill_places(volume, passage, 0, shape_size(passage->shape));
    return done;
}

bool passage_run(struct volume *volume, struct passage *passage)
{
    struct counters *counters = passage->counters;
    const struct counters outer = *counters; /* this round may go between the slices of another */

    passage->arrivals = mem_zeroed(shape_size(passage->shape), sizeof *passage->arrivals);
    const bool spilling = passage->spill && reserve(volume, passage);
    if (!passage->hinted) {
        counters->pass_done = 0;
        counters->pass_total = passage->map->scan.slots;
    }
    const bool done = passage->large ? spilling && run_slices(volume, passage)
                                     : run_whole(volume, passage, spilling);
    counters->pass_done = outer.pass_done;
    counters->pass_total = outer.pass_total;
    return done;
}

void passage_clear(struct passage *passage)
{
    for (size_t i = 0; passage->arrivals && i < shape_size(passage->shape); i++) {
        blob_drop(passage->arrivals[i].plain);
        spill_give_back(&passage->arrivals[i].spilled);
    }
    free(passage->arrivals);
    passage->arrivals = NULL;
}
