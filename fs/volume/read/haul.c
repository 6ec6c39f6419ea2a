#include "fs/volume/read/haul.h"

#include "fs/volume/read/passage.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/read/retrieve.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/store/client_disk.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

struct haul {
    struct slot_map map;
    struct bypass bypass;
    struct counters counters;
    struct passage passage;
    size_t *slots;
    const struct progress *progress;
    bool interrupted;
};

/* The index of a slot's place, or of the first empty one in its lane. SIZE_MAX if that is full. */
static size_t find_place(struct shape shape, const size_t *slots, size_t slot)
{
    const size_t first = slot % shape.lanes * shape.places;

    for (size_t at = first; at < first + shape.places; at++) {
        if (slots[at] == slot || slots[at] == ROUND_EMPTY)
            return at;
    }
    return SIZE_MAX;
}

/* Seats the wanted slots in order, up to the first that finds its lane full. */
static size_t *seat(struct shape shape, const size_t *wanted, size_t count, size_t *seated)
{
    size_t *slots = mem_zeroed(shape_size(shape), sizeof *slots);

    for (size_t i = 0; i < shape_size(shape); i++)
        slots[i] = ROUND_EMPTY;
    for (*seated = 0; *seated < count; ++*seated) {
        const size_t at = find_place(shape, slots, wanted[*seated]);
        if (at == SIZE_MAX)
            break;
        slots[at] = wanted[*seated];
    }
    return slots;
}

/* The first rung that seats the most. */
static size_t choose_rung(const struct ladder *ladder, const size_t *wanted, size_t count)
{
    size_t best = 0;
    size_t most = 0;

    for (size_t rung = 0; most < count && rung < ladder->count + ladder->large; rung++) {
        size_t seated = 0;
        free(seat(ladder->rungs[rung], wanted, count, &seated));
        if (seated > most) {
            best = rung;
            most = seated;
        }
    }
    return best;
}

static bool report(struct volume *volume, struct passage *passage)
{
    struct haul *haul = passage->context;

    haul->interrupted = progress_tell(volume, haul->progress, "reading scattered files",
                                      haul->counters.pass_done, haul->counters.pass_total) != 0;
    return !haul->interrupted;
}

static bool try_round(struct volume *volume, struct haul *haul, const size_t *wanted, size_t count,
                      size_t *served)
{
    const struct scan_set *scan = &haul->map.scan;
    struct ladder ladder;

    retrieve_prepare(volume, &haul->map, &haul->bypass, &haul->counters);
    rungs_make_plain(volume, retrieve_scanners(volume, scan->live), scan->slots,
                     client_disk_room(volume), &ladder);
    const size_t rung = choose_rung(&ladder, wanted, count);
    const struct shape shape = ladder_simplify(&ladder, ladder.rungs[rung]);
    const bool large = rung >= ladder.count;

    passage_clear(&haul->passage);
    free(haul->slots);
    haul->slots = seat(shape, wanted, count, served);
    haul->passage = (struct passage){
        .map = &haul->map,
        .bypass = &haul->bypass,
        .counters = &haul->counters,
        .shape = shape,
        .slots = haul->slots,
        .large = large,
        .spill = large ? client_disk_choose(volume, ladder_yield(&ladder, shape), true) : NULL,
        .pause = report,
        .context = haul,
    };
    return passage_run(volume, &haul->passage);
}

static size_t slot_of(const struct haul *haul, uint64_t segment, uint64_t record)
{
    size_t slot = 0;

    slot_map_first_slot(&haul->map, segment, &slot);
    return slot + (size_t)record;
}

struct haul *haul_bring(struct volume *volume, const struct extent *extents, size_t count,
                        const struct progress *progress, size_t *served)
{
    struct haul *haul = mem_zeroed(1, sizeof *haul);
    size_t *wanted = mem_zeroed(count, sizeof *wanted);

    haul->progress = progress;
    slot_map_open(volume, &haul->map, segments_all(volume), segments_count(volume));
    for (size_t i = 0; i < count; i++)
        wanted[i] = slot_of(haul, extents[i].segment, extents[i].position / volume->payload);
    while (report(volume, &(struct passage){.context = haul}) &&
           !try_round(volume, haul, wanted, count, served) && !haul->interrupted)
        continue;
    free(wanted);
    reader_count(volume, &haul->counters);
    if (!haul->interrupted)
        return haul;
    haul_free(haul);
    return NULL;
}

struct blob *haul_record(struct volume *volume, const struct haul *haul,
                         const struct segment *segment, uint32_t record)
{
    const size_t slot = slot_of(haul, segment->number, record);
    const size_t at = find_place(haul->passage.shape, haul->slots, slot);

    if (at == SIZE_MAX || haul->slots[at] != slot)
        return NULL;
    const struct arrival *arrival = &haul->passage.arrivals[at];
    return arrival->spilled.spill ? client_disk_read(volume, segment, record, arrival->spilled)
                                  : blob_hold(arrival->plain);
}

void haul_free(struct haul *haul)
{
    passage_clear(&haul->passage);
    bypass_clear(&haul->bypass);
    slot_map_close(&haul->map);
    free(haul->slots);
    free(haul);
}
