#include "fs/volume/core/core.h"

#include "fs/volume/catalog/catalog.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct volume *core_new(struct folder *folder, const struct volume_options *options)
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
    pthread_mutex_init(&volume->lock, NULL);
    cond_init(&volume->changed);
    cond_init(&volume->turn_freed);
    return volume;
}

void core_free(struct volume *volume)
{
    blob_pool_free(volume->records);
    blob_trim();
    catalog_free(volume->catalog);
    free(volume->threads);
    pthread_cond_destroy(&volume->turn_freed);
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
    core_lock(errand->volume);
    errand->work(errand->volume);
    core_unlock(errand->volume);
    free(errand);
    return NULL;
}

void core_spawn(struct volume *volume, void (*work)(struct volume *volume))
{
    struct errand errand = {volume, work};
    volume->threads = mem_grow(volume->threads, volume->thread_count, sizeof(pthread_t));
    volume->threads[volume->thread_count++] =
        thread_start(run_errand, mem_copy(&errand, sizeof errand));
}

void core_join(struct volume *volume)
{
    for (size_t i = 0; i < volume->thread_count; i++)
        pthread_join(volume->threads[i], NULL);
}

void turn_take(struct volume *volume, struct turn *turn)
{
    turn->waiting++;
    while (turn->taken)
        pthread_cond_wait(&volume->turn_freed, &volume->lock);
    turn->waiting--;
    turn->taken = true;
}

void turn_give(struct volume *volume, struct turn *turn)
{
    turn->taken = false;
    if (turn->waiting)
        pthread_cond_broadcast(&volume->turn_freed);
}

void core_log(const struct volume *volume, int priority, const char *format, ...)
{
    struct errmsg message;
    va_list arguments;

    if (!volume->options.log)
        return;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    errmsg_write(&message, "%s: %s", volume->folder->path, message.text);
    volume->options.log(priority, message.text);
}
