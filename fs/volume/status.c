#include "fs/volume/describe.h"
#include "fs/volume/health.h"
#include "fs/volume/survey.h"

#include <stdio.h>

const char *backend_condition_name(enum backend_state state)
{
    static const char *const names[] = {"ok",      "missing", "empty",      "stale",    "damaged",
                                        "foreign", "forked",  "unreadable", "read-only"};
    return names[state];
}

const char *backend_state_name(enum backend_state state)
{
    switch (state) {
    case BACKEND_FORKED:
        return backend_condition_name(BACKEND_FOREIGN);
    case BACKEND_UNREADABLE:
        return backend_condition_name(BACKEND_STALE);
    case BACKEND_READ_ONLY:
        return backend_condition_name(BACKEND_OK);
    default:
        return backend_condition_name(state);
    }
}

const char *volume_state_name(enum volume_state state)
{
    static const char *const names[] = {"healthy", "degraded", "read-only", "unavailable"};
    return names[state];
}

struct backend_names backend_names(nodeset nodes)
{
    struct backend_names names = {""};
    const char *before = nodeset_count(nodes) == 1 ? "backend " : "backends ";
    size_t length = 0;

    NODESET_EACH (node, nodes) {
        length +=
            (size_t)snprintf(names.text + length, sizeof names.text - length, "%s%u", before, node);
        before = ", ";
    }
    return names;
}

struct tally {
    size_t absent, spoilt, unreadable; /* files */
    int read_error;
    size_t records; /* with a wrong share */
};

static void count_copies(const struct copies *copies, unsigned node, struct tally *tally)
{
    tally->spoilt += nodeset_has(copies->spoilt, node);
    tally->absent += !nodeset_has(copies->held | copies->spoilt | copies->unreadable, node);
    if (nodeset_has(copies->unreadable, node)) {
        tally->unreadable++;
        tally->read_error = copies->read_error;
    }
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
    const struct forks *forks = &volume->forks;
    if (nodeset_has(forks->diverged, node))
        return why_set(why,
                       nodeset_has(forks->pending | forks->unjudged, node) ? BACKEND_STALE
                                                                           : BACKEND_FORKED,
                       "%s", member->fork.text);
    if (tally.unreadable)
        return why_set(why, BACKEND_UNREADABLE, "%zu of its files cannot be read: %s",
                       tally.unreadable, why_reason(tally.read_error));
    if (member->header == HEADER_UNREADABLE)
        return why_set(why, BACKEND_UNREADABLE, "its header cannot be read: %s",
                       why_reason(member->header_error));
    if (nodeset_has(volume->distrusted, node))
        return why_set(why, BACKEND_DAMAGED, "it gave wrong answers, and is no longer read from");
    if (member->header == HEADER_DAMAGED || member->header == HEADER_GONE)
        return why_set(why, BACKEND_DAMAGED, "its header is %s",
                       member->header == HEADER_GONE ? "gone" : "damaged");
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
        return why_set(why, BACKEND_STALE, "it has missed a change of passphrases");
    return BACKEND_OK;
}

static void describe_backend(const struct volume *volume, unsigned node,
                             struct backend_status *backend)
{
    const struct member *member = &volume->members[node];
    const int failure = member->claim_error ? member->claim_error : member->write_error;
    const int refusal = member->access_error ? member->access_error : failure;

    snprintf(backend->location, sizeof backend->location, "%s",
             member->location ? member->location : "");
    backend->state = judge(volume, node, &backend->detail);
    backend->refuses_writes = refusal && nodeset_has(volume->up, node);
    if (!backend->refuses_writes)
        return;
    why_write(&backend->detail, "%s%s%s: %s", backend->detail.text, backend->state ? "; " : "",
              member->access_error  ? "it cannot be written"
              : member->claim_error ? "its old claim file cannot be removed"
                                    : "the last write to it failed",
              why_reason(refusal));
    backend->state = backend->state ? backend->state : BACKEND_READ_ONLY;
}

static bool has_losses(const struct volume *volume)
{
    for (size_t i = 0; i < volume->segments.count; i++) {
        if (segment_has_losses(volume, volume->segments.all[i]))
            return true;
    }
    return false;
}

/* Safety rule 6: healthy means that any k backends give everything back, and a write would work. */
static enum volume_state judge_volume(const struct volume *volume, bool all_ok,
                                      struct status *status)
{
    const struct code *code = &volume->scheme.code;
    struct why *why = &status->detail;

    if (nodeset_count(volume->up) < code->k)
        return why_set(why, VOLUME_UNAVAILABLE,
                       "reading needs %u of the %u backends and %u can be used", code->k, code->n,
                       nodeset_count(volume->up));
    status->overtaken = volume->claim.lost;
    if (volume->claim.lost || !state_is_quorum(volume, members_writable(volume))) {
        state_refusal(volume, why);
        return VOLUME_READ_ONLY;
    }
    status->full = volume->commit.error == -ENOSPC || space_refusal(volume, why);
    if (volume->commit.error)
        return why_set(why, VOLUME_DEGRADED, "%s", volume->commit.why.text);
    if (!all_ok && volume->forced_bytes)
        why_write(why,
                  "%s%slack of space forced compaction to move %s onto fewer backends than had it",
                  why->text, why->text[0] ? "; " : "", describe_size(volume->forced_bytes).text);
    if (!all_ok && has_losses(volume))
        why_write(why, "%s%ssome data cannot be read from the backends as they are now", why->text,
                  why->text[0] ? "; " : "");
    return all_ok && !status->full ? VOLUME_HEALTHY : VOLUME_DEGRADED;
}

void health_describe(struct volume *volume, struct status *status)
{
    const struct chain *chain = &volume->chain;
    const struct copies *copies;
    bool all_ok = true;

    memset(status, 0, sizeof *status);
    status->scheme = volume->scheme;
    NODESET_EACH (i, members_all(volume)) {
        describe_backend(volume, i, &status->backends[i]);
        all_ok &= status->backends[i].state == BACKEND_OK;
    }
    volume->forced_bytes = all_ok ? 0 : volume->forced_bytes;
    status->state = judge_volume(volume, all_ok, status);
    if (chain->count)
        snprintf(status->history, sizeof status->history, "%s",
                 link_id(chain->links[chain->count - 1].copies.name).text);
    for (size_t i = 0; (copies = copies_at(volume, i)); i++)
        status->stored_bytes += copies->held ? copies->size : 0;
    status->live_bytes = volume->segments.live + volume->buffers.bytes;
    status->dead_bytes = volume->segments.records * volume->payload - volume->segments.live;
    status->forced_bytes = volume->forced_bytes;
    status->cache_size =
        volume->keyed ? volume->cache.capacity * scheme_record_size(&volume->scheme) : 0;
    status->counters = volume->counters;
}

void status_get(struct volume *volume, struct status *status)
{
    state_lock(volume);
    survey_run(volume, members_all(volume), NULL);
    fork_judge(volume);
    health_describe(volume, status);
    state_unlock(volume);
}
