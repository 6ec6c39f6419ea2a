#include "fs/volume/health.h"
#include "fs/volume/survey.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

const char *backend_state_name(enum backend_state state)
{
    static const char *const names[] = {"ok", "missing", "empty", "stale", "damaged", "foreign"};
    return names[state];
}

const char *volume_state_name(enum volume_state state)
{
    static const char *const names[] = {"healthy", "degraded", "read-only", "unavailable"};
    return names[state];
}

struct tally {
    size_t absent, spoilt, records; /* files, files, and records with a wrong share */
};

static void count_copies(const struct copies *copies, unsigned node, struct tally *tally)
{
    tally->spoilt += nodeset_has(copies->spoilt, node);
    tally->absent += !nodeset_has(copies->held | copies->spoilt, node);
}

static struct tally count_faults(const struct volume *volume, unsigned node)
{
    struct tally tally = {0};
    for (size_t i = 0; i < volume->chain.count; i++)
        count_copies(&volume->chain.links[i].copies, node, &tally);
    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        if (segment->state != SEGMENT_STORED)
            continue;
        count_copies(&segment->copies, node, &tally);
        for (uint32_t record = 0; (segment->bad || segment->lost) && record < segment->records;
             record++) {
            const nodeset intact = segment_intact(segment, record);
            /* Where checksums match and nothing unseals, nobody can tell whose shares are wrong. */
            const bool suspect = segment->lost && segment->lost[record] &&
                                 nodeset_count(intact) >= volume->scheme.code.k;
            tally.records +=
                nodeset_has(segment->copies.held, node) && (suspect || !nodeset_has(intact, node));
        }
    }
    return tally;
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static enum backend_state judge(const struct volume *volume, unsigned node, struct why *why)
{
    const struct member *member = &volume->members[node];
    if (!nodeset_has(volume->up, node))
        return why_set(why, member->absence, "%s", member->trouble.text);

    const struct tally tally = count_faults(volume, node);
    if (nodeset_has(volume->distrusted, node))
        return why_set(why, BACKEND_DAMAGED, "it gave wrong answers, and is no longer read from");
    if (member->header == HEADER_DAMAGED)
        return why_set(why, BACKEND_DAMAGED, "its header is damaged");
    if (tally.spoilt)
        return why_set(why, BACKEND_DAMAGED, "it has %zu damaged file%s", tally.spoilt,
                       plural(tally.spoilt));
    if (tally.records)
        return why_set(why, BACKEND_DAMAGED, "it has %zu damaged record%s", tally.records,
                       plural(tally.records));
    if (tally.absent)
        return why_set(why, BACKEND_STALE, "it lacks %zu file%s%s%s", tally.absent,
                       plural(tally.absent), member->trouble.text[0] ? "; its last error: " : "",
                       member->trouble.text);
    if (member->header == HEADER_OUTDATED)
        return why_set(why, BACKEND_STALE, "it still has the header of an earlier passphrase");
    return BACKEND_OK;
}

static enum volume_state judge_volume(const struct volume *volume, bool all_ok, struct why *why)
{
    const struct code *code = &volume->scheme.code;
    if (nodeset_count(volume->up) < code->k)
        return why_set(why, VOLUME_UNAVAILABLE,
                       "reading needs %u of the %u backends and %u can be used", code->k, code->n,
                       nodeset_count(volume->up));
    if (volume->claim.lost ||
        nodeset_count(members_trusted(volume)) < scheme_quorum(&volume->scheme)) {
        state_refusal(volume, why);
        return VOLUME_READ_ONLY;
    }
    if (volume->commit.error)
        return why_set(why, VOLUME_DEGRADED, "%s", volume->commit.why.text);
    return all_ok ? VOLUME_HEALTHY : VOLUME_DEGRADED;
}

void health_describe(struct volume *volume, struct status *status)
{
    const struct copies *copies;
    bool all_ok = true;

    memset(status, 0, sizeof *status);
    status->scheme = volume->scheme;
    NODESET_EACH (i, members_all(volume)) {
        struct backend_status *backend = &status->backends[i];
        const char *location = volume->members[i].location;
        snprintf(backend->location, sizeof backend->location, "%s", location ? location : "");
        backend->state = judge(volume, i, &backend->detail);
        all_ok &= backend->state == BACKEND_OK;
    }
    status->state = judge_volume(volume, all_ok, &status->detail);
    for (size_t i = 0; (copies = copies_at(volume, i)); i++)
        status->stored_bytes += copies->held ? copies->size : 0;
    status->live_bytes = volume->segments.live + volume->buffers.bytes;
    status->dead_bytes = volume->segments.records * volume->payload - volume->segments.live;
    status->cache_size =
        volume->keyed ? volume->cache.capacity * scheme_record_size(&volume->scheme) : 0;
    status->counters = volume->counters;
}

void status_get(struct volume *volume, struct status *status)
{
    state_lock(volume);
    survey_run(volume, members_all(volume), NULL);
    health_describe(volume, status);
    state_unlock(volume);
}

static const char *newest_link(const struct listing *listing)
{
    const char *newest = "";
    for (size_t i = 0; i < listing->count; i++)
        newest = name_starts(listing->files[i].name, NAME_COMMIT) ? listing->files[i].name : newest;
    return newest;
}

/* The size that most of `nodes` give a file, if half of them have it so. */
static bool is_common(const struct listing *listings, nodeset nodes,
                      const struct listing_file *file)
{
    unsigned same = 0;
    NODESET_EACH (i, nodes) {
        const struct listing_file *other = listing_find(&listings[i], file->name);
        same += other && other->size == file->size;
    }
    return 2 * same >= nodeset_count(nodes);
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct chain_link *)a)->copies.name,
                  ((const struct chain_link *)b)->copies.name);
}

/* With no key, a backend should hold what the up-to-date ones agree on. Returns their last link. */
static const char *guess_files(struct volume *volume, const struct listing *listings)
{
    struct chain *guess = &volume->chain;
    const char *newest = "";
    nodeset current = 0;

    NODESET_EACH (i, volume->up) {
        int order = strcmp(newest_link(&listings[i]), newest);
        current = order > 0 ? nodeset_of(i) : order == 0 ? current | nodeset_of(i) : current;
        newest = order > 0 ? newest_link(&listings[i]) : newest;
    }
    NODESET_EACH (node, current) {
        const size_t known = guess->count;
        for (const struct listing_file *file = listings[node].files;
             file < listings[node].files + listings[node].count; file++) {
            struct chain_link link = {.copies.size = file->size};
            memcpy(link.copies.name, file->name, NAME_SIZE);
            if ((!name_starts(file->name, NAME_COMMIT) && !name_starts(file->name, NAME_SEGMENT)) ||
                (known && bsearch(&link, guess->links, known, sizeof link, by_name)) ||
                !is_common(listings, current, file))
                continue;
            guess->links = mem_grow(guess->links, guess->count, sizeof link);
            guess->links[guess->count++] = link;
        }
        if (guess->count)
            qsort(guess->links, guess->count, sizeof *guess->links, by_name);
    }
    return newest;
}

/* A generation counts once some backend has nothing older: before that, passwd may be given up. */
static void guess_headers(struct volume *volume, const struct listing *listings)
{
    struct header_label oldest[NODES_MAX] = {0};
    uint32_t present = 0;

    NODESET_EACH (node, volume->up) {
        const struct listing *listing = &listings[node];
        for (size_t i = listing->count; i--;) {
            struct header_label label;
            oldest[node] = header_parse_name(listing->files[i].name, &label) ? label : oldest[node];
        }
        present = MAX(present, oldest[node].generation);
    }
    NODESET_EACH (node, volume->up) {
        if (oldest[node].generation < present && volume->members[node].header == HEADER_GOOD)
            volume->members[node].header = HEADER_OUTDATED;
    }
}

static void note_rollback(const struct folder *folder, const char *newest, struct status *status)
{
    struct stamp head = {0};

    if (status->state == VOLUME_UNAVAILABLE)
        return;
    if (!stamp_parse_name(NULL, NAME_COMMIT, newest, &head)) {
        status->state = why_set(&status->detail, VOLUME_UNAVAILABLE,
                                "no backend has a commit, so the list of files is missing");
    } else if (stamp_compare(head, folder->seen) < 0) {
        status->rolled_back = true;
        status->state = why_set(&status->detail, VOLUME_UNAVAILABLE,
                                "the backends are older than the last commit seen here: they were "
                                "rolled back, or those with newer data are missing");
    }
}

void status_peek(struct folder *folder, const struct volume_options *options, struct status *status)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    struct volume *volume = state_new(folder, options);

    state_lock(volume);
    const nodeset found = survey_run(volume, members_all(volume), listings);
    const char *newest = guess_files(volume, listings);
    guess_headers(volume, listings);
    NODESET_EACH (i, found)
        survey_compare(volume, i, &listings[i], volume->tick);
    health_describe(volume, status);
    note_rollback(folder, newest, status);
    state_unlock(volume);
    state_free(volume);
    listings_clear(listings, found);
    free(listings);
}
