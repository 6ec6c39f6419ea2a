/* Reading by downloading k shares of everything, which shows no backend anything at all. */
#include "fs/volume/read/way.h"
#include "fs/volume/store/download.h"
#include "pir/round.h"

/* Every segment is fetched and every record unsealed, whatever is kept (privacy rules 3 and 5). */
static bool bring(struct volume *volume, const struct order *order)
{
    const struct view *view = order->view;
    struct counters *counters = order->counters;

    if (order->departure > clock_now()) {
        state_unlock(volume);
        clock_sleep_until(order->departure);
        state_lock(volume);
    }
    for (size_t i = 0; i < view->scope.count && !volume->stopping; i++) {
        struct recovery recovery;
        recover_segment(volume, view->segments[i], false, &recovery);
        counters->streamed_bytes += recovery.downloaded;
        counters->answer_bytes += recovery.downloaded;
        counters->scanned_bytes += recovery.downloaded;
        for (size_t at = 0; at < shape_size(order->shape); at++) {
            const size_t record = order->slots[at] - view->first[i];
            if (order->slots[at] != ROUND_EMPTY && record < recovery.count)
                order->records[at] = blob_hold(recovery.records[record]);
        }
        recovery_clear(&recovery);
    }
    counters->rounds++;
    counters->record_bytes += shape_size(order->shape) * scheme_record_size(&volume->scheme);
    return true;
}

const struct way way_by_whole_shares = {.bring = bring};
