#include "fs/volume/assembly.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/hints/hints.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/log/buffer.h"
#include "fs/volume/log/log.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/client_disk.h"
#include "fs/volume/store/space.h"
#include "fs/volume/store/write_behind.h"

struct volume *assembly_new(struct folder *folder, const struct volume_options *options)
{
    struct volume *volume = core_new(folder, options);

    members_open(volume, &inventory_observer);
    volume->segments = segments_new();
    volume->cache = cache_new(reader_cache_capacity(volume));
    volume->disk = client_disk_new();
    volume->behind = write_behind_new();
    volume->space = space_new();
    volume->chain = chain_new();
    volume->forks = forks_new();
    volume->claim = claim_new();
    volume->log = log_new();
    volume->buffers = buffers_new();
    volume->hints = hints_new();
    volume->reader = reader_new();
    volume->commit = commit_new();
    volume->compaction = compact_new();
    return volume;
}

void assembly_free(struct volume *volume)
{
    core_lock(volume);
    volume->closing = volume->stopping = true;
    core_announce(volume);
    log_wake(volume);
    hints_wake(volume->hints);
    reader_wake(volume->reader);
    core_unlock(volume);
    core_join(volume);

    members_close(volume);
    core_lock(volume);
    client_disk_save(volume); /* only now, so that no backend can time it */
    hints_stop(volume);
    core_unlock(volume);
    compact_free(volume->compaction);
    commit_free(volume->commit);
    reader_free(volume->reader);
    hints_free(volume->hints);
    buffers_free(volume->buffers);
    held_free_all(volume);
    log_free(volume->log);
    claim_free(volume->claim);
    forks_free(volume->forks);
    chain_free(volume->chain);
    space_free(volume->space);
    segments_free(volume);
    write_behind_free(volume->behind);
    client_disk_free(volume->disk);
    cache_free(volume->cache);
    core_free(volume);
}
