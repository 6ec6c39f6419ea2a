/* Reading by downloading k shares of everything, which shows no backend anything at all. */
#include "fs/volume/read/way.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/parts.h"
#include "pir/round.h"

#include <stdlib.h>

struct keeping {
    const struct volume *volume;
    const struct order *order;
    size_t *places; /* by slot: its index in the order, or ROUND_EMPTY */
};

static void count_download(struct counters *counters, uint64_t bytes)
{
    counters->streamed_bytes += bytes;
    counters->answer_bytes += bytes;
    counters->scanned_bytes += bytes;
}

static bool keep_places(void *context, size_t first, size_t count, struct blob **records)
{
    const struct keeping *keeping = context;

    for (size_t i = 0; i < count; i++) {
        if (keeping->places[first + i] != ROUND_EMPTY) {
            keeping->order->records[keeping->places[first + i]] = records[i];
            records[i] = NULL;
        }
    }
    return !keeping->volume->stopping;
}

/* For a slice, whose stretches are parts of files. */
static void by_share_parts(struct volume *volume, const struct order *order)
{
    const struct scan_set *scan = &order->map->scan;
    struct keeping keeping = {volume, order, mem_zeroed(scan->slots, sizeof *keeping.places)};
    const struct parts_job job = {
        .parts = {scan->count, mem_zeroed(scan->count, sizeof(struct part))},
        .kept = shape_size(order->shape),
        .take = keep_places,
        .context = &keeping};

    for (size_t i = 0; i < scan->count; i++)
        job.parts.all[i] = (struct part){order->map->segments[i], scan->segments[i].before,
                                         task_segment_slots(&scan->segments[i])};
    for (size_t slot = 0; slot < scan->slots; slot++)
        keeping.places[slot] = ROUND_EMPTY;
    for (size_t i = 0; i < shape_size(order->shape); i++) {
        if (order->slots[i] != ROUND_EMPTY)
            keeping.places[order->slots[i]] = i;
    }
    count_download(order->counters, parts_download(volume, &job));
    free(job.parts.all);
    free(keeping.places);
}

/* Every segment is fetched and every record unsealed, whatever is kept (privacy rules 3 and 5). */
static void by_share_files(struct volume *volume, const struct order *order)
{
    const struct slot_map *map = order->map;
    struct counters *counters = order->counters;

    for (size_t i = 0; i < map->scan.count && !volume->stopping; i++) {
        struct download download;
        download_segment(volume, map->segments[i], false, &download);
        count_download(counters, download.downloaded);
        counters->pass_done += download.count;
        for (size_t at = 0; at < shape_size(order->shape); at++) {
            const size_t record = order->slots[at] - map->first[i];
            if (order->slots[at] != ROUND_EMPTY && record < download.count)
                order->records[at] = blob_hold(download.records[record]);
        }
        download_clear(&download);
    }
    counters->rounds++;
}

static bool bring(struct volume *volume, const struct order *order)
{
    if (order->departure > clock_now()) {
        core_unlock(volume);
        clock_sleep_until(order->departure);
        core_lock(volume);
    }
    if (order->map->whole)
        by_share_parts(volume, order);
    else
        by_share_files(volume, order);
    order->counters->record_bytes += shape_size(order->shape) * scheme_record_size(&volume->scheme);
    return true;
}

const struct way way_by_whole_shares = {.bring = bring};
