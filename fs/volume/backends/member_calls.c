#include "fs/volume/backends/member_calls.h"

#include "fs/volume/backends/member_table.h"
#include "fs/volume/backends/survey.h"

#include <stdio.h>
#include <sys/param.h>

static bool is_write(const struct request *request)
{
    return request->op == OP_PUT || request->op == OP_REMOVE;
}

static bool is_harmless(const struct request *request, int error)
{
    if (error == -ENXIO)
        return request->anchor[0];
    if (is_write(request))
        return error == -ENOSPC || error == -EROFS || error == -EACCES || error == -EPERM ||
               error == -EFBIG;
    return request->op != OP_LIST && (error == -ENOENT || error == -EBADMSG || error == -EIO ||
                                      error == -EACCES || error == -EPERM);
}

static void note_space(struct volume *volume, const struct request *request,
                       const struct batch *batch, nodeset done)
{
    if (!is_write(request) && !(request->flags & LIST_BRIEF))
        return;
    NODESET_EACH (i, done) {
        struct listing listing;
        if (listing_decode_brief(batch_reply(batch, i), &listing) == 0)
            volume->members->all[i].brief = listing;
    }
    if (!(members_writable(volume) & ~done) && members_writable(volume))
        volume->members->measured_at = clock_now();
    volume->members->observer->space_changed(volume);
}

/* A listing cannot show every reason for a write to fail, so the last real one is remembered. */
static void note_writes(struct volume *volume, const struct request *request,
                        const struct batch *batch, uint64_t tick)
{
    NODESET_EACH (i, members_steady(volume, batch_members(batch), tick)) {
        const int error = batch_error(batch, i);
        if (error ? error != -ENXIO && error != -ENODEV && error != -ENOTCONN
                  : request->op == OP_PUT)
            volume->members->all[i].write_error = error;
    }
}

static struct batch *start(struct volume *volume, nodeset to, const struct request *request,
                           struct blob *const *bodies)
{
    struct batch *calls = batch_new();

    to &= is_write(request) ? members_writable(volume) : volume->members->up;
    NODESET_EACH (i, to) {
        struct request own = *request;
        if (bodies)
            own.body = bodies[i];
        if (!own.anchor[0])
            memcpy(own.anchor, volume->members->all[i].anchor, NAME_SIZE);
        batch_add(calls, i, volume->members->all[i].node, &own);
    }
    return calls;
}

/* `tick` is when it was started. */
static nodeset finish(struct volume *volume, const struct request *request, struct batch *calls,
                      uint64_t tick)
{
    const nodeset to = batch_members(calls);
    /* A download asks fewer than a quorum, and need not wait for a node that has a stand-in. */
    const bool replaceable = request->op == OP_GET && volume->members->up & ~to;
    const unsigned enough = replaceable ? 1 : scheme_quorum(&volume->scheme);
    core_unlock(volume);
    nodeset done = batch_wait(calls, enough, volume->options.timeout);
    core_lock(volume);

    if (is_write(request))
        note_writes(volume, request, calls, tick);
    nodeset failed = members_steady(volume, to & ~done, tick);
    NODESET_EACH (i, failed) {
        if (is_harmless(request, batch_error(calls, i)))
            errmsg_write(&volume->members->all[i].trouble, "%s", batch_message(calls, i));
        else
            members_fail(volume, calls, nodeset_of(i), tick);
    }
    const nodeset displaced = failed & ~volume->members->up & batch_failed_with(calls, -ENXIO);
    if (displaced)
        survey_run(volume, displaced, NULL);
    done = members_steady(volume, done, tick);
    note_space(volume, request, calls, done);
    return done;
}

void members_call_all(struct volume *volume, struct members_call *calls, size_t count)
{
    const uint64_t tick = volume->tick;

    for (size_t i = 0; i < count; i++)
        calls[i].batch = start(volume, calls[i].to, &calls[i].request, NULL);
    for (size_t i = 0; i < count; i++)
        calls[i].done = finish(volume, &calls[i].request, calls[i].batch, tick);
    for (size_t i = 0; i < count; i++)
        calls[i].done = members_steady(volume, calls[i].done, tick);
}

nodeset members_call(struct volume *volume, nodeset to, const struct request *request,
                     struct blob *const *bodies, struct batch **batch)
{
    const uint64_t tick = volume->tick;
    struct batch *calls = start(volume, to, request, bodies);
    const nodeset done = finish(volume, request, calls, tick);

    if (batch)
        *batch = calls;
    else
        batch_free(calls);
    return done;
}

struct request members_list_request(void)
{
    struct request request = request_for(OP_LIST, "", NULL);
    request.flags = LIST_ACCESS;
    return request;
}

void members_learn(struct volume *volume, unsigned index, const struct listing *listing,
                   uint64_t tick)
{
    struct member *member = &volume->members->all[index];
    const struct listing_file *header = listing_find(listing, member->anchor);

    if (header && !header->read_error && header->size != HEADER_SIZE)
        member->header = HEADER_DAMAGED;
    member->access_error = listing->write_error;
    member->knows_parts = listing->knows_parts;
    volume->members->observer->listed(volume, index, listing, tick);
}

nodeset members_list(struct volume *volume, nodeset to, struct listing listings[NODES_MAX])
{
    const uint64_t tick = volume->tick;
    const struct request request = members_list_request();
    struct batch *batch = NULL;
    nodeset listed = 0;

    const nodeset answered = members_call(volume, to, &request, NULL, &batch);
    NODESET_EACH (i, answered) {
        struct listing listing;
        if (listing_decode(batch_reply(batch, i), &listing) != 0) {
            members_take_down(volume, i, BACKEND_MISSING, "it sent a listing that makes no sense");
        } else {
            members_learn(volume, i, &listing, tick);
            listed |= nodeset_of(i);
        }
        if (listings && nodeset_has(listed, i))
            listings[i] = listing;
        else
            listing_clear(&listing);
    }
    batch_free(batch);
    return listed;
}

struct request members_have_request(const char *name)
{
    struct request request = request_for(OP_LIST, "", NULL);

    request.flags = LIST_BRIEF;
    request.reply_size = LISTING_BRIEF_SIZE;
    snprintf(request.anchor, sizeof request.anchor, "%s", name);
    return request;
}

nodeset members_have(struct volume *volume, nodeset nodes, const char *name)
{
    const struct request request = members_have_request(name);
    return nodes ? members_call(volume, nodes, &request, NULL, NULL) : 0;
}

void members_try_write(struct volume *volume, nodeset nodes)
{
    static const char name[] = NAME_TEMPORARY "0";
    struct request put = request_for(OP_PUT, name, blob_copy(name, sizeof name));
    struct request remove = request_for(OP_REMOVE, "", put.body);

    members_call(volume, members_call(volume, nodes, &put, NULL, NULL), &remove, NULL, NULL);
    blob_drop(put.body);
}

nodeset members_poll(struct volume *volume)
{
    struct request request = request_for(OP_LIST, "", NULL);
    nodeset locked = 0;

    request.flags = LIST_BRIEF;
    if (volume->folder->lock >= 0)
        request.flags |= volume->options.read_only ? LIST_LOCK_SHARED : LIST_LOCK_EXCLUSIVE;
    volume->members->polled_at = volume->members->measured_at = clock_now();
    nodeset done = members_call(volume, volume->members->up, &request, NULL, NULL);
    NODESET_EACH (i, done)
        locked |= volume->members->all[i].brief.locked_by_other ? nodeset_of(i) : 0;
    return locked;
}

int64_t members_polled_at(const struct volume *volume)
{
    return volume->members->polled_at;
}

int64_t members_measured_at(const struct volume *volume)
{
    return volume->members->measured_at;
}

/* The newest go first, so that what an interruption leaves of a commit still shows its parent. */
static struct blob *doomed_names(const struct listing *listing, unsigned node, file_filter *doomed,
                                 void *context)
{
    struct blob *names = blob_new(MIN(listing->count * NAME_SIZE, FILE_SIZE_MAX));
    size_t size = 0;

    for (size_t i = listing->count; i-- && size + NAME_SIZE <= names->size;) {
        const char *name = listing->files[i].name;
        if (doomed(name, node, context))
            size = (size_t)(stpcpy((char *)names->bytes + size, name) + 1 - (char *)names->bytes);
    }
    names->size = size;
    return names;
}

nodeset members_remove(struct volume *volume, nodeset nodes, const struct listing *listings,
                       const char *anchor, file_filter *doomed, void *context)
{
    struct request request = request_for(OP_REMOVE, "", NULL);
    struct blob *bodies[NODES_MAX] = {0};
    nodeset clean = 0;

    snprintf(request.anchor, sizeof request.anchor, "%s", anchor);
    NODESET_EACH (i, nodes) {
        bodies[i] = doomed_names(&listings[i], i, doomed, context);
        clean |= bodies[i]->size ? 0 : nodeset_of(i);
    }
    if (clean != nodes)
        clean |= members_call(volume, nodes & ~clean, &request, bodies, NULL);
    blobs_drop(bodies, NODES_MAX);
    return clean;
}

nodeset batch_failed_with(const struct batch *batch, int error)
{
    nodeset failed = 0;
    NODESET_EACH (i, batch_members(batch))
        failed |= batch_error(batch, i) == error ? nodeset_of(i) : 0;
    return failed;
}

void listings_clear(struct listing listings[NODES_MAX], nodeset nodes)
{
    NODESET_EACH (i, nodes)
        listing_clear(&listings[i]);
}
