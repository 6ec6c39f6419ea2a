/* Reading by downloading k shares of everything, which shows no backend anything at all. */
#include "fs/volume/read/way.h"
#include "fs/volume/store/download.h"
#include "pir/round.h"

/* Every segment is fetched and every record unsealed, whatever is kept (privacy rules 3 and 5). */
static void by_share_files(struct volume *volume, const struct order *order)
{
    const struct slot_map *map = order->map;
    struct counters *counters = order->counters;

    for (size_t i = 0; i < map->scan.count && !volume->stopping; i++) {
        struct download download;
        download_segment(volume, map->segments[i], false, &download);
        counters->streamed_bytes += download.downloaded;
        counters->answer_bytes += download.downloaded;
        counters->scanned_bytes += download.downloaded;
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
