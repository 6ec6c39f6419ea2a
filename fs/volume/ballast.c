#include "fs/volume/state.h"

enum {
    BASE = 32 << 10,
    EXTRA_LEAST = 16 << 10,
    EXTRA_MOST = 8 << 20
};

/* Deleting everything takes a commit of up to about half the catalog. */
void ballast_weigh(struct volume *volume)
{
    struct copies *ballast = &volume->space.ballast;
    uint64_t extra = EXTRA_LEAST;

    while (extra < volume->chain.snapshot_bytes / 2 && extra < EXTRA_MOST)
        extra *= 2;
    if (ballast->size != BASE + extra)
        *ballast = (struct copies){NAME_RESERVE "0", BASE + extra, .changed = ++volume->tick};
}

static bool has_room(const struct volume *volume)
{
    return volume->space.available > 3 * volume->space.ballast.size;
}

bool ballast_release(struct volume *volume, nodeset nodes)
{
    struct copies *ballast = &volume->space.ballast;
    struct request request =
        request_for(OP_REMOVE, "", blob_copy(ballast->name, strlen(ballast->name) + 1));

    nodeset done = members_call(volume, nodes, &request, NULL, NULL);
    ballast->held &= ~done;
    ballast->changed = ++volume->tick;
    volume->commit.garbage = true; /* so that the next sweep restores it */
    blob_drop(request.body);
    return done != 0;
}

/* Noise, or a compressing filesystem would store nothing. It is the same on every backend. */
void ballast_restore(struct volume *volume, nodeset nodes)
{
    static const uint8_t no_salt[SALT_SIZE];
    struct copies *ballast = &volume->space.ballast;
    struct key key;

    ballast_weigh(volume);
    nodes &= volume->up & ~ballast->held;
    if (!nodes || !has_room(volume))
        return;
    struct request request = request_for(OP_PUT, ballast->name, blob_new(ballast->size));
    uint8_t *noise = memset(request.body->bytes, 0, ballast->size);
    seal_derive(&volume->keyring, "reserve", no_salt, &key);
    seal(&(struct sealing){.key = &key, .nonce = ballast->size}, noise,
         ballast->size - SEAL_TAG_SIZE, noise);
    seal_wipe(&key, sizeof key);
    copies_add(volume, ballast, members_call(volume, nodes, &request, NULL, NULL));
    blob_drop(request.body);
}
