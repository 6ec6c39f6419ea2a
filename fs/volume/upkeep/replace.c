#include "fs/volume/upkeep/replace.h"

#include "fs/volume/backends/candidate.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/store/segment.h"

#include <stdlib.h>

static int check_indexes(const struct volume *volume, const struct replacement *replacements,
                         size_t count, struct errmsg *why)
{
    const unsigned n = volume->scheme.code.n;
    nodeset named = 0;

    for (size_t i = 0; i < count; i++) {
        const unsigned index = replacements[i].index;
        if (index >= n)
            return errmsg_set(why, -EDOM, "there is no backend %u; they are numbered 0 to %u",
                              index, n - 1);
        if (nodeset_has(named, index))
            return errmsg_set(why, -EDOM, "backend %u is replaced twice; name it once", index);
        named |= nodeset_of(index);
    }
    return 0;
}

/* Adds the backend to `*emptied` unless the candidate already holds it. */
static int check_candidate(const struct volume *volume, unsigned index,
                           const struct candidate *candidate, nodeset *emptied, struct errmsg *why)
{
    struct header_label label;
    struct errmsg reason;

    NODESET_EACH (other, members_all(volume) & ~nodeset_of(index)) {
        const struct member *member = members_at(volume, other);
        const bool listed =
            nodeset_has(members_up(volume), other) || member->absence != BACKEND_MISSING;
        if ((member->location && strcmp(candidate->location, member->location) == 0) ||
            (listed && listing_same_directory(&candidate->listing, &member->brief)))
            return errmsg_set(why, -EDOM,
                              "%s is the location of backend %u; give each backend one of its own",
                              candidate->location, other);
    }
    if (candidate->error)
        return errmsg_set(why, -EIO, "cannot use %s: %s", candidate->location, candidate->why.text);

    enum backend_state state = survey_identify(volume, &candidate->listing, &label, &reason);
    if (state == BACKEND_OK && label.index != index)
        return errmsg_set(
            why, -ENOTEMPTY,
            "cannot use %s for backend %u: it holds backend %u; give it as --replace %u=%s",
            candidate->location, index, label.index, label.index, candidate->location);
    if (state == BACKEND_FOREIGN)
        return errmsg_set(why, -ENOTEMPTY,
                          "cannot use %s for backend %u: %s; choose an empty directory",
                          candidate->location, index, reason.text);
    *emptied |= state == BACKEND_OK ? 0 : nodeset_of(index);
    return 0;
}

static bool would_lose_data(const struct volume *volume, nodeset emptied)
{
    const unsigned k = volume->scheme.code.k;

    for (size_t i = 0; emptied & members_up(volume) && i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        for (uint32_t record = 0; segment->state == SEGMENT_STORED && record < segment->records;
             record++) {
            const nodeset intact = segment_intact(segment, record);
            if (nodeset_count(intact) >= k && nodeset_count(intact & ~emptied) < k)
                return true;
        }
    }
    return nodeset_count(members_up(volume) & ~emptied) < k || !(chain_holders(volume) & ~emptied);
}

/* Before the members move, so that no data goes where the next mount would not look. */
static int save_locations(struct folder *folder, const struct replacement *replacements,
                          const struct candidate *candidates, size_t count, struct errmsg *why)
{
    char **locations = folder->config.locations;
    char *old[NODES_MAX];

    for (size_t i = 0; i < count; i++) {
        old[i] = locations[replacements[i].index];
        locations[replacements[i].index] = NULL;
        folder_set_location(folder, replacements[i].index, candidates[i].location);
    }
    const int error = folder_save_config(folder, why);
    for (size_t i = 0; i < count; i++) {
        free(error ? locations[replacements[i].index] : old[i]);
        if (error)
            locations[replacements[i].index] = old[i];
    }
    return error;
}

int replace_backends(struct volume *volume, const struct replacement *replacements, size_t count,
                     struct errmsg *why)
{
    const char *locations[NODES_MAX];
    nodeset emptied = 0;

    int error = check_indexes(volume, replacements, count, why);
    if (error || !count)
        return error;
    for (size_t i = 0; i < count; i++)
        locations[i] = replacements[i].location;
    struct candidate *candidates = mem_zeroed(count, sizeof *candidates);
    core_unlock(volume);
    error = candidates_open(candidates, locations, (unsigned)count, &volume->options, why);
    core_lock(volume);

    for (size_t i = 0; !error && i < count; i++)
        error = check_candidate(volume, replacements[i].index, &candidates[i], &emptied, why);
    if (!error && emptied & members_up(volume) && would_lose_data(volume, emptied))
        error = errmsg_set(why, -EDOM,
                           "the other backends do not hold enough to rebuild these; replace "
                           "fewer at a time, or run `mpirfs repair` first");
    core_unlock(volume);
    if (!error)
        error = candidates_create(candidates, (unsigned)count, &volume->options, why);
    core_lock(volume);

    if (!error)
        error = save_locations(volume->folder, replacements, candidates, count, why);
    for (size_t i = 0; !error && i < count; i++)
        members_move(volume, replacements[i].index, candidates[i].location);
    core_unlock(volume);
    candidates_close(candidates, (unsigned)count);
    core_lock(volume);
    free(candidates);
    return error;
}
