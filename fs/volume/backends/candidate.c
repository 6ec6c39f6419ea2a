#include "fs/volume/backends/candidate.h"

#include "util/mem.h"
#include "util/path.h"

#include <stdlib.h>
#include <string.h>

bool site_is(const struct site *site, const char *location)
{
    if (location_is_remote(site->location) || location_is_remote(location))
        return strcmp(site->location, location) == 0;

    char *ours = path_resolve(site->location);
    char *theirs = path_resolve(location);
    bool same = strcmp(ours, theirs) == 0;
    free(theirs);
    free(ours);
    return same;
}

static int check_distinct(const struct site *sites, unsigned count, struct why *why)
{
    for (unsigned i = 0; i < count; i++) {
        for (unsigned j = 0; j < i; j++) {
            if (listing_same_directory(&sites[i].listing, &sites[j].listing) ||
                site_is(&sites[i], sites[j].location))
                return why_set(why, -EDOM,
                               "%s and %s are the same directory; give each backend one of its own",
                               sites[j].location, sites[i].location);
        }
    }
    return 0;
}

static void ask(struct site *sites, nodeset which, enum op op, int64_t timeout)
{
    struct request request = request_for(op, "", NULL);
    struct batch *batch = batch_new();

    NODESET_EACH (i, which)
        batch_add(batch, i, sites[i].node, &request);
    batch_wait(batch, NODES_MAX, timeout);
    NODESET_EACH (i, which) {
        struct site *site = &sites[i];
        site->error = batch_error(batch, i);
        why_write(&site->why, "%s", batch_why(batch, i));
        if (!site->error && listing_decode(batch_reply(batch, i), &site->listing) != 0)
            site->error = why_set(&site->why, -EPROTO, "its listing makes no sense");
        site->absent = site->error == -ENODEV && op == OP_LIST;
        site->error = site->absent ? 0 : site->error;
    }
    batch_free(batch);
}

int sites_open(struct site *sites, const char *const *locations, unsigned count,
               const struct volume_options *options, struct why *why)
{
    memset(sites, 0, count * sizeof *sites);
    for (unsigned i = 0; i < count; i++) {
        struct location location;
        int error = location_parse(locations[i], &location, why);
        if (error)
            return error;
        sites[i].location = *location.host ? mem_string(locations[i]) : path_absolute(locations[i]);
        error = location_parse(sites[i].location, &location, why);
        if (error)
            return error;
    }
    int error = check_distinct(sites, count, why);
    if (error)
        return error;
    for (unsigned i = 0; i < count; i++)
        sites[i].node = node_new(location_open(sites[i].location, &options->transport, 1));
    ask(sites, nodeset_all(count), OP_LIST, options->timeout);
    return check_distinct(sites, count, why);
}

int sites_create(struct site *sites, unsigned count, const struct volume_options *options,
                 struct why *why)
{
    nodeset absent = 0;
    for (unsigned i = 0; i < count; i++)
        absent |= sites[i].absent ? nodeset_of(i) : 0;
    ask(sites, absent, OP_CREATE, options->timeout);
    NODESET_EACH (i, absent) {
        if (sites[i].error)
            return why_set(why, -EIO, "cannot make %s: %s", sites[i].location, sites[i].why.text);
    }
    return check_distinct(sites, count, why);
}

static void close_site(void *context, size_t i)
{
    struct site *site = (struct site *)context + i;
    node_drop(site->node);
    listing_clear(&site->listing);
    free(site->location);
}

void sites_close(struct site *sites, unsigned count)
{
    thread_each(NODES_MAX, count, close_site, sites);
}
