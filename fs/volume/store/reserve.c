#include "fs/volume/store/reserve.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/store/space.h"

#include <sys/param.h>

enum {
    BASE = 32 << 10,
    EXTRA_LEAST = 16 << 10,
    EXTRA_MOST = 8 << 20,
    DATA_PARTS = 16,
};

/*
 * Deleting everything takes a commit of up to about half the catalog. Where the disk may soon be
 * full, a snapshot must fit as well, and the copy that lets compaction free its first segment,
 * as far as that stays a small part of what is stored.
 */
static uint64_t need(const struct volume *volume)
{
    const uint64_t segment =
        space_as_share(volume, space_segment_records(volume) * volume->payload);
    const uint64_t part = space_as_share(volume, segments_live(volume)) / DATA_PARTS;

    if (volume->space->available > SPACE_PARTS * segment)
        return volume->space->snapshot_size / 2;
    return volume->space->catalog_size + MIN(segment, part > BASE ? part - BASE : 0);
}

bool reserve_weigh(struct volume *volume)
{
    struct copies *reserve = &volume->space->reserve;
    uint64_t extra = EXTRA_LEAST;

    while (extra < MIN(need(volume), EXTRA_MOST))
        extra *= 2;
    if (reserve->size == BASE + extra)
        return false;
    *reserve =
        (struct copies){NAME_RESERVE "0", BASE + extra, .spoilt = reserve->held | reserve->spoilt,
                        .changed = ++volume->tick};
    return true;
}

static nodeset release(struct volume *volume, nodeset nodes)
{
    struct copies *reserve = &volume->space->reserve;
    struct request request =
        request_for(OP_REMOVE, "", blob_copy(reserve->name, strlen(reserve->name) + 1));

    nodeset done = members_call(volume, nodes, &request, NULL, NULL);
    copies_drop(reserve, done);
    reserve->changed = ++volume->tick;
    space_note_garbage(volume); /* so that the next sweep restores it */
    blob_drop(request.body);
    return done;
}

nodeset reserve_retry(struct volume *volume, const struct batch *batch,
                      const struct request *request, bool *full)
{
    const nodeset cramped = batch_failed_with(batch, -ENOSPC);
    const nodeset done =
        cramped ? members_call(volume, release(volume, cramped), request, NULL, NULL) : 0;

    *full |= (cramped & ~done) != 0;
    return done;
}

bool reserve_make_room(struct volume *volume, uint64_t data)
{
    const struct copies *reserve = &volume->space->reserve;
    const nodeset nodes = reserve->held | reserve->spoilt;

    if (nodes && !space_fits(volume, data, 0) && space_fits(volume, data, (int64_t)reserve->size)) {
        release(volume, nodes);
        members_poll(volume);
    }
    return space_fits(volume, data, 0);
}

/* Noise, or a compressing filesystem would store nothing. It is the same on every backend. */
void reserve_restore(struct volume *volume, nodeset nodes)
{
    static const uint8_t no_salt[SALT_SIZE];
    struct copies *reserve = &volume->space->reserve;
    struct key key;

    reserve_weigh(volume);
    nodes &= members_writable(volume) & ~reserve->held;
    if (!nodes || !space_fits(volume, 0, -2 * (int64_t)reserve->size))
        return;
    struct request request = request_for(OP_PUT, reserve->name, blob_new(reserve->size));
    uint8_t *noise = memset(request.body->bytes, 0, reserve->size);
    seal_derive(&volume->keyring, "reserve", no_salt, &key);
    seal(&(struct sealing){.key = &key, .nonce = reserve->size}, noise,
         reserve->size - SEAL_TAG_SIZE, noise);
    seal_wipe(&key, sizeof key);
    copies_add(volume, reserve, members_call(volume, nodes, &request, NULL, NULL));
    blob_drop(request.body);
}
