#include "fs/volume/state.h"

#include "fs/volume/fetcher.h"
#include "fs/volume/inode.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct volume *state_new(struct folder *folder, const struct volume_options *options)
{
    struct volume *volume = mem_zeroed(1, sizeof *volume);
    struct transport *transport = &volume->options.transport;

    volume->folder = folder;
    volume->options = *options;
    transport->rsh = transport->rsh ? transport->rsh : folder->config.rsh;
    if (!transport->remote_path)
        transport->remote_path = folder->config.remote_path;
    transport->owner = folder->owner;
    volume->scheme = folder->config.scheme;
    volume->payload = scheme_record_size(&volume->scheme) - SEAL_TAG_SIZE;
    volume->records = blob_pool_new(scheme_record_size(&volume->scheme));
    volume->commit.due = CLOCK_NEVER;
    pthread_mutex_init(&volume->lock, NULL);
    cond_init(&volume->changed);
    TAILQ_INIT(&volume->buffers.all);
    TAILQ_INIT(&volume->cache.order);
    TAILQ_INIT(&volume->log.unstored);
    volume->fetcher = fetcher_new(volume);
    members_open(volume);
    return volume;
}

void state_free(struct volume *volume)
{
    state_lock(volume);
    volume->closing = volume->stopping = true;
    state_announce(volume);
    fetcher_wake(volume->fetcher);
    state_unlock(volume);
    for (size_t i = 0; i < volume->thread_count; i++)
        pthread_join(volume->threads[i], NULL);

    members_close(volume);
    fetcher_free(volume->fetcher);
    inode_free_held(volume);
    segments_free(volume);
    blob_pool_free(volume->records);
    blob_trim();
    catalog_free(volume->catalog);
    blob_drop(volume->commit.unsaved);
    free(volume->commit.unlinked);
    free(volume->chain.links);
    lineage_clear(&volume->chain.lineage);
    free(volume->forks.leftovers.all);
    free(volume->threads);
    pthread_cond_destroy(&volume->changed);
    pthread_mutex_destroy(&volume->lock);
    seal_wipe(volume, sizeof *volume);
    free(volume);
}

struct errand {
    struct volume *volume;
    void (*work)(struct volume *volume);
};

static void *run_errand(void *argument)
{
    struct errand *errand = argument;
    state_lock(errand->volume);
    errand->work(errand->volume);
    state_unlock(errand->volume);
    free(errand);
    return NULL;
}

void state_spawn(struct volume *volume, void (*work)(struct volume *volume))
{
    struct errand errand = {volume, work};
    volume->threads = mem_grow(volume->threads, volume->thread_count, sizeof(pthread_t));
    volume->threads[volume->thread_count++] =
        thread_start(run_errand, mem_copy(&errand, sizeof errand));
}

void turn_take(struct volume *volume, bool *busy)
{
    while (*busy)
        state_wait(volume, CLOCK_NEVER);
    *busy = true;
}

void turn_give(struct volume *volume, bool *busy)
{
    *busy = false;
    state_announce(volume);
}

int state_refusal(const struct volume *volume, struct why *why)
{
    const nodeset writable = members_writable(volume);
    const unsigned usable = nodeset_count(writable & ~volume->distrusted);
    const unsigned quorum = scheme_quorum(&volume->scheme);

    if (volume->claim.lost)
        return why_set(why, -EROFS,
                       "another client has written to these backends; unmount, and mount again to "
                       "see its changes");
    if (usable < quorum) {
        const nodeset barred = volume->up & ~writable;
        why_write(why, "writing needs %u of the %u backends and %u can be used", quorum,
                  volume->scheme.code.n, usable);
        if (barred)
            return why_set(why, -EROFS, "%s; backend %u is not written to, because %s",
                           why ? why->text : "", nodeset_next(barred, 0),
                           members_bar(volume, nodeset_next(barred, 0)));
        return why_set(why, -EROFS, "%s; bring the others back, or run `mpirfs repair`",
                       why ? why->text : "");
    }
    if (volume->options.read_only)
        return why_set(why, -EROFS, "the volume is mounted read-only");
    return 0;
}

void state_log(const struct volume *volume, int priority, const char *format, ...)
{
    struct why message;
    va_list arguments;

    if (!volume->options.log)
        return;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    why_write(&message, "%s: %s", volume->folder->path, message.text);
    volume->options.log(priority, message.text);
}
