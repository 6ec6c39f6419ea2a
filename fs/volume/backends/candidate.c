#include "fs/volume/backends/candidate.h"

#include "util/mem.h"
#include "util/path.h"

#include <stdlib.h>
#include <string.h>

bool candidate_is(const struct candidate *candidate, const char *location)
{
    if (location_is_remote(candidate->location) || location_is_remote(location))
        return strcmp(candidate->location, location) == 0;

    char *ours = path_resolve(candidate->location);
    char *theirs = path_resolve(location);
    bool same = strcmp(ours, theirs) == 0;
    free(theirs);
    free(ours);
    return same;
}

static int check_distinct(const struct candidate *candidates, unsigned count, struct errmsg *why)
{
    for (unsigned i = 0; i < count; i++) {
        for (unsigned j = 0; j < i; j++) {
            if (listing_same_directory(&candidates[i].listing, &candidates[j].listing) ||
                candidate_is(&candidates[i], candidates[j].location))
                return errmsg_set(
                    why, -EDOM,
                    "%s and %s are the same directory; give each backend one of its own",
                    candidates[j].location, candidates[i].location);
        }
    }
    return 0;
}

static void ask(struct candidate *candidates, nodeset which, enum op op, int64_t timeout)
{
    struct request request = request_for(op, "", NULL);
    struct batch *batch = batch_new();

    NODESET_EACH (i, which)
        batch_add(batch, i, candidates[i].node, &request);
    batch_wait(batch, NODES_MAX, timeout);
    NODESET_EACH (i, which) {
        struct candidate *candidate = &candidates[i];
        candidate->error = batch_error(batch, i);
        errmsg_write(&candidate->why, "%s", batch_message(batch, i));
        if (!candidate->error && listing_decode(batch_reply(batch, i), &candidate->listing) != 0)
            candidate->error = errmsg_set(&candidate->why, -EPROTO, "its listing makes no sense");
        candidate->absent = candidate->error == -ENODEV && op == OP_LIST;
        candidate->error = candidate->absent ? 0 : candidate->error;
    }
    batch_free(batch);
}

int candidates_open(struct candidate *candidates, const char *const *locations, unsigned count,
                    const struct volume_options *options, struct errmsg *why)
{
    memset(candidates, 0, count * sizeof *candidates);
    for (unsigned i = 0; i < count; i++) {
        struct location location;
        int error = location_parse(locations[i], &location, why);
        if (error)
            return error;
        candidates[i].location =
            *location.host ? mem_string(locations[i]) : path_absolute(locations[i]);
        error = location_parse(candidates[i].location, &location, why);
        if (error)
            return error;
    }
    int error = check_distinct(candidates, count, why);
    if (error)
        return error;
    for (unsigned i = 0; i < count; i++)
        candidates[i].node =
            node_new(location_open(candidates[i].location, &options->transport, 1));
    ask(candidates, nodeset_all(count), OP_LIST, options->timeout);
    return check_distinct(candidates, count, why);
}

int candidates_create(struct candidate *candidates, unsigned count,
                      const struct volume_options *options, struct errmsg *why)
{
    nodeset absent = 0;
    for (unsigned i = 0; i < count; i++)
        absent |= candidates[i].absent ? nodeset_of(i) : 0;
    ask(candidates, absent, OP_CREATE, options->timeout);
    NODESET_EACH (i, absent) {
        if (candidates[i].error)
            return errmsg_set(why, -EIO, "cannot make %s: %s", candidates[i].location,
                              candidates[i].why.text);
    }
    return check_distinct(candidates, count, why);
}

static void close_site(void *context, size_t i)
{
    struct candidate *candidate = (struct candidate *)context + i;
    node_drop(candidate->node);
    listing_clear(&candidate->listing);
    free(candidate->location);
}

void candidates_close(struct candidate *candidates, unsigned count)
{
    thread_each(NODES_MAX, count, close_site, candidates);
}
