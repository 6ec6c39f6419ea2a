#include "fs/volume/survey.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

enum {
    PROBE_FIRST = 1000,
    PROBE_DOUBLINGS_LOCAL = 2,
    PROBE_DOUBLINGS_REMOTE = 4,
    DAWDLER_TIMEOUTS = 10, /* for which a node that stalled us on purpose is not asked again */
};

nodeset members_all(const struct volume *volume)
{
    return nodeset_all(volume->scheme.code.n);
}

nodeset members_trusted(const struct volume *volume)
{
    return volume->up & ~volume->distrusted;
}

const char *members_bar(const struct volume *volume, unsigned index)
{
    const struct member *member = &volume->members[index];

    if (nodeset_has(volume->forks.diverged, index))
        return member->fork.text;
    if (member->header == HEADER_GONE)
        return "its header is gone";
    if (member->access_error)
        return member->access_error == -EROFS ? "it is on a read-only file system"
                                              : "permission to write there is denied";
    return NULL;
}

nodeset members_writable(const struct volume *volume)
{
    nodeset writable = 0;
    NODESET_EACH (i, volume->up)
        writable |= members_bar(volume, i) ? 0 : nodeset_of(i);
    return writable;
}

nodeset members_unreachable(const struct volume *volume)
{
    nodeset unreachable = 0;
    NODESET_EACH (i, members_all(volume) & ~volume->up) {
        const struct member *member = &volume->members[i];
        unreachable |= member->location && member->absence == BACKEND_MISSING ? nodeset_of(i) : 0;
    }
    return unreachable;
}

static void place(struct volume *volume, unsigned index, char *location)
{
    struct member *member = &volume->members[index];
    unsigned threads = (unsigned)ceil_div(thread_cores(), volume->scheme.code.n);

    member->location = location;
    member->absence = BACKEND_MISSING;
    member->node = NULL;
    if (location)
        member->node = node_new(location_open(location, &volume->options.transport, threads));
    else
        why_write(&member->trouble, "its location is not known");
}

void members_open(struct volume *volume)
{
    NODESET_EACH (i, members_all(volume))
        place(volume, i, folder_location(volume->folder, i));
}

static void close_member(void *context, size_t i)
{
    struct member *member = (struct member *)context + i;
    node_drop(member->node);
    free(member->location);
}

void members_close(struct volume *volume)
{
    thread_each(NODES_MAX, volume->scheme.code.n, close_member, volume->members);
}

void members_move(struct volume *volume, unsigned index, const char *location)
{
    struct member old = volume->members[index];
    members_take_down(volume, index, BACKEND_MISSING, "it is being replaced");
    volume->members[index].since = ++volume->tick;
    volume->members[index].failures = 0;
    volume->members[index].write_error = volume->members[index].claim_error = 0;
    volume->members[index].benched_until = 0;
    volume->distrusted &= ~nodeset_of(index);
    place(volume, index, mem_string(location));

    state_unlock(volume);
    close_member(&old, 0);
    state_lock(volume);
}

nodeset members_steady(const struct volume *volume, nodeset nodes, uint64_t tick)
{
    nodeset steady = 0;
    NODESET_EACH (i, nodes)
        steady |= volume->members[i].since <= tick ? nodeset_of(i) : 0;
    return steady;
}

/* Whatever comes back at its location may be something else, so all we knew of it goes. */
static void forget(struct volume *volume, unsigned index)
{
    const nodeset node = nodeset_of(index);
    struct copies *copies;

    volume->up &= ~node;
    volume->claim.held &= ~node;
    fork_forget(volume, node);
    volume->members[index].since = ++volume->tick;
    for (size_t i = 0; (copies = copies_at(volume, i)); i++) {
        const nodeset had = copies_possible(copies) & node;
        copies_drop(copies, node);
        copies->away |= had;
    }
    for (size_t i = 0; i < volume->segments.count; i++)
        segment_clear_damage(volume->segments.all[i], nodeset_of(index));
}

void members_take_down(struct volume *volume, unsigned index, enum backend_state absence,
                       const char *reason)
{
    struct member *member = &volume->members[index];
    bool remote = member->location && location_is_remote(member->location);
    unsigned doublings =
        MIN(member->failures, remote ? PROBE_DOUBLINGS_REMOTE : PROBE_DOUBLINGS_LOCAL);

    member->absence = absence;
    member->probe_at = clock_now() + ((int64_t)PROBE_FIRST << doublings);
    member->failures++;
    why_write(&member->trouble, "%s", reason);
    if (!nodeset_has(volume->up, index))
        return;

    bool was_writable = state_refusal(volume, NULL) == 0;
    struct why refusal;
    forget(volume, index);
    state_log(volume, LOG_WARNING, "backend %u is out of use: %s", index, member->trouble.text);
    if (was_writable && state_refusal(volume, &refusal))
        state_log(volume, LOG_ERR, "the volume is now read-only: %s", refusal.text);
    space_update(volume);
}

void members_fail(struct volume *volume, const struct batch *batch, nodeset failed, uint64_t tick)
{
    failed = members_steady(volume, failed, tick);
    NODESET_EACH (i, failed) {
        members_take_down(volume, i, BACKEND_MISSING, batch_why(batch, i));
        if (batch_dawdled(batch, i))
            volume->members[i].probe_at += DAWDLER_TIMEOUTS * volume->options.timeout;
    }
}

void members_distrust(struct volume *volume, nodeset nodes)
{
    nodes &= ~volume->distrusted;
    volume->distrusted |= nodes;
    NODESET_EACH (i, nodes)
        state_log(volume, LOG_ERR, "backend %u gave a wrong answer and is no longer read from", i);
}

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
            volume->members[i].brief = listing;
    }
    space_update(volume);
}

/* A listing cannot show every reason for a write to fail, so the last real one is remembered. */
static void note_writes(struct volume *volume, const struct request *request,
                        const struct batch *batch, uint64_t tick)
{
    NODESET_EACH (i, members_steady(volume, batch_members(batch), tick)) {
        const int error = batch_error(batch, i);
        if (error ? error != -ENXIO && error != -ENODEV && error != -ENOTCONN
                  : request->op == OP_PUT)
            volume->members[i].write_error = error;
    }
}

nodeset members_call(struct volume *volume, nodeset to, const struct request *request,
                     struct blob *const *bodies, struct batch **batch)
{
    const uint64_t tick = volume->tick;
    struct batch *calls = batch_new();

    to &= is_write(request) ? members_writable(volume) : volume->up;
    NODESET_EACH (i, to) {
        struct request own = *request;
        if (bodies)
            own.body = bodies[i];
        if (!own.anchor[0])
            memcpy(own.anchor, volume->members[i].anchor, NAME_SIZE);
        batch_add(calls, i, volume->members[i].node, &own);
    }
    /* A download asks fewer than a quorum, and need not wait for a node that has a stand-in. */
    const bool replaceable = request->op == OP_GET && volume->up & ~to;
    const unsigned enough = replaceable ? 1 : scheme_quorum(&volume->scheme);
    state_unlock(volume);
    nodeset done = batch_wait(calls, enough, volume->options.timeout);
    state_lock(volume);

    if (is_write(request))
        note_writes(volume, request, calls, tick);
    nodeset failed = members_steady(volume, to & ~done, tick);
    NODESET_EACH (i, failed) {
        if (is_harmless(request, batch_error(calls, i)))
            why_write(&volume->members[i].trouble, "%s", batch_why(calls, i));
        else
            members_fail(volume, calls, nodeset_of(i), tick);
    }
    const nodeset displaced = failed & ~volume->up & batch_failed_with(calls, -ENXIO);
    if (displaced)
        survey_run(volume, displaced, NULL);
    done = members_steady(volume, done, tick);
    note_space(volume, request, calls, done);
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
    struct member *member = &volume->members[index];
    const struct listing_file *header = listing_find(listing, member->anchor);

    if (header && !header->read_error && header->size != HEADER_SIZE)
        member->header = HEADER_DAMAGED;
    member->access_error = listing->write_error;
    if (listing->write_error)
        volume->claim.held &= ~nodeset_of(index);
    if (volume->catalog)
        fork_compare(volume, index, listing);
    copies_compare(volume, index, listing, tick);
}

/* An anchor other than its header does not show that a directory is still the same backend. */
static bool is_itself(const struct volume *volume, unsigned index, const struct listing *listing)
{
    struct header_label label;
    return survey_identify(volume, listing, &label, NULL) == BACKEND_OK && label.index == index;
}

nodeset members_learn_names(struct volume *volume, const struct batch *batch, nodeset nodes,
                            const char *wanted, uint64_t tick)
{
    nodeset found = 0;

    NODESET_EACH (i, members_steady(volume, nodes, tick)) {
        struct listing listing;
        if (listing_decode(batch_reply(batch, i), &listing) == 0 &&
            listing_find(&listing, wanted) && is_itself(volume, i, &listing)) {
            fork_compare(volume, i, &listing);
            copies_compare_names(volume, i, &listing, tick);
            found |= nodeset_of(i);
        }
        listing_clear(&listing);
    }
    return found;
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

nodeset members_have(struct volume *volume, nodeset nodes, const char *name)
{
    struct request request = request_for(OP_LIST, "", NULL);

    request.flags = LIST_BRIEF;
    snprintf(request.anchor, sizeof request.anchor, "%s", name);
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
    volume->space.polled_at = clock_now();
    nodeset done = members_call(volume, volume->up, &request, NULL, NULL);
    NODESET_EACH (i, done)
        locked |= volume->members[i].brief.locked_by_other ? nodeset_of(i) : 0;
    return locked;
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

void blobs_drop(struct blob **blobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        blob_drop(blobs[i]);
        blobs[i] = NULL;
    }
}

/*
 * A reason is not repeated for the next member. Where the text would not hold everything, the later
 * ones go without location and reason.
 */
void members_explain(const struct volume *volume, struct why *why)
{
    const nodeset down = why ? members_all(volume) & ~volume->up : 0;
    size_t left = nodeset_count(down);
    const char *said = "";

    NODESET_EACH (i, down) {
        const struct member *member = &volume->members[i];
        const char *location = member->location ? member->location : "";
        const char *state = backend_condition_name(member->absence);
        const char *reason = strcmp(said, member->trouble.text) == 0 ? "" : member->trouble.text;
        const size_t least = strlen(why->text) + left-- * sizeof "; backend 63 at  is missing: ";

        if (least + strlen(location) + strlen(reason) < sizeof why->text)
            why_write(why, "%s; backend %u%s%s is %s%s%s", why->text, i, *location ? " at " : "",
                      location, state, *reason ? ": " : "", reason);
        else
            why_write(why, "%s; backend %u is %s", why->text, i, state);
        said = member->trouble.text;
    }
}
