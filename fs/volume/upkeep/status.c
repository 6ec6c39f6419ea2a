#include "fs/volume/upkeep/status.h"

#include "fs/volume/backends/keycopies.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/catalog/describe.h"
#include "fs/volume/commit/admission.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/hints/hints.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/client_disk.h"
#include "fs/volume/store/space.h"
#include "fs/volume/upkeep/health.h"
#include "pir/hint_size.h"
#include "util/size.h"

#include <stdio.h>

enum {
    SLOW_ROUND = 1000 /* milliseconds */
};

const char *volume_state_name(enum volume_state state)
{
    static const char *const names[] = {"healthy", "degraded", "read-only", "unavailable"};
    return names[state];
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
    for (size_t i = 0; i < chain_length(volume); i++)
        count_copies(&chain_links(volume)[i].copies, node, &tally);
    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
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

static enum backend_state judge(const struct volume *volume, unsigned node, struct errmsg *why)
{
    const struct member *member = members_at(volume, node);
    if (!nodeset_has(members_up(volume), node))
        return errmsg_set(why, member->absence, "%s", member->trouble.text);

    const struct tally tally = count_faults(volume, node);
    if (nodeset_has(members_diverged(volume), node))
        return errmsg_set(why,
                          nodeset_has(fork_certain(volume), node) ? BACKEND_FORKED : BACKEND_STALE,
                          "%s", member->fork.text);
    if (tally.unreadable)
        return errmsg_set(why, BACKEND_UNREADABLE, "%zu of its files cannot be read: %s",
                          tally.unreadable, errmsg_reason(tally.read_error));
    if (member->header == HEADER_UNREADABLE)
        return errmsg_set(why, BACKEND_UNREADABLE, "its header cannot be read: %s",
                          errmsg_reason(member->header_error));
    if (nodeset_has(members_distrusted(volume), node))
        return errmsg_set(why, BACKEND_DAMAGED,
                          "it gave wrong answers, and is no longer read from");
    if (member->header == HEADER_DAMAGED || member->header == HEADER_GONE)
        return errmsg_set(why, BACKEND_DAMAGED, "its header is %s",
                          member->header == HEADER_GONE ? "gone" : "damaged");
    if (member->table == TABLE_DAMAGED)
        return errmsg_set(why, BACKEND_DAMAGED, "its table of keys is damaged");
    if (tally.spoilt)
        return errmsg_set(why, BACKEND_DAMAGED, "it has %zu damaged file%s", tally.spoilt,
                          plural(tally.spoilt));
    if (tally.records)
        return errmsg_set(why, BACKEND_DAMAGED, "it has %zu damaged record%s", tally.records,
                          plural(tally.records));
    if (tally.absent)
        return errmsg_set(why, BACKEND_STALE, "it lacks %zu file%s%s%s", tally.absent,
                          plural(tally.absent), member->trouble.text[0] ? "; its last error: " : "",
                          member->trouble.text);
    if (nodeset_has(fork_discarded(volume), node))
        return errmsg_set(why, BACKEND_STALE, "it keeps its discarded fork until the next commit");
    if (member->table == TABLE_RIVAL)
        return errmsg_set(why, BACKEND_STALE, "it has another table of keys");
    if (member->header == HEADER_OUTDATED)
        return errmsg_set(why, BACKEND_STALE, "it has missed a change of passphrases");
    return BACKEND_OK;
}

static void describe_backend(const struct volume *volume, unsigned node,
                             struct backend_status *backend)
{
    const struct member *member = members_at(volume, node);
    const int failure = member->claim_error ? member->claim_error : member->write_error;
    const int refusal = member->access_error ? member->access_error : failure;

    snprintf(backend->location, sizeof backend->location, "%s",
             member->location ? member->location : "");
    backend->state = judge(volume, node, &backend->detail);
    if (!nodeset_has(members_up(volume), node)) {
        backend->refuses_writes = member->setup_error && backend->state != BACKEND_MISSING;
        return;
    }
    backend->refuses_writes = refusal != 0;
    if (!backend->refuses_writes)
        return;
    errmsg_write(&backend->detail, "%s%s%s: %s", backend->detail.text, backend->state ? "; " : "",
                 member->access_error  ? "it cannot be written"
                 : member->claim_error ? "its old claim file cannot be removed"
                                       : "the last write to it failed",
                 errmsg_reason(refusal));
    backend->state = backend->state ? backend->state : BACKEND_READ_ONLY;
}

static bool has_losses(const struct volume *volume)
{
    for (size_t i = 0; i < segments_count(volume); i++) {
        if (segment_has_losses(volume, segments_all(volume)[i]))
            return true;
    }
    return false;
}

/* Safety rule 6: healthy means that any k backends give everything back, and a write would work. */
static enum volume_state judge_volume(const struct volume *volume, bool all_ok,
                                      struct status *status)
{
    const struct code *code = &volume->scheme.code;
    struct errmsg *why = &status->detail;

    if (nodeset_count(members_up(volume)) < code->k)
        return errmsg_set(why, VOLUME_UNAVAILABLE,
                          "reading needs %u of the %u backends and %u can be used", code->k,
                          code->n, nodeset_count(members_up(volume)));
    status->overtaken = members_are_overtaken(volume);
    if (members_are_overtaken(volume) || !members_are_quorum(volume, members_writable(volume))) {
        members_refusal(volume, why);
        return VOLUME_READ_ONLY;
    }
    status->full = commit_error(volume) == -ENOSPC || admission_refusal(volume, why);
    if (commit_error(volume))
        return errmsg_set(why, VOLUME_DEGRADED, "%s", commit_error_text(volume));
    if (!all_ok && compact_forced_bytes(volume))
        errmsg_write(
            why, "%s%slack of space forced compaction to move %s onto fewer backends than had it",
            why->text, why->text[0] ? "; " : "", size_show(compact_forced_bytes(volume)).text);
    if (!all_ok && has_losses(volume))
        errmsg_write(why, "%s%ssome data cannot be read from the backends as they are now",
                     why->text, why->text[0] ? "; " : "");
    struct errmsg doubt;
    if (keycopies_are_in_doubt(volume, &doubt))
        return errmsg_set(why, VOLUME_DEGRADED, "%s%s%s", why->text, why->text[0] ? "; " : "",
                          doubt.text);
    return all_ok && !status->full ? VOLUME_HEALTHY : VOLUME_DEGRADED;
}

void health_describe(struct volume *volume, struct status *status)
{
    const struct copies *copies;
    bool all_ok = true;

    memset(status, 0, sizeof *status);
    status->scheme = volume->scheme;
    NODESET_EACH (i, members_all(volume)) {
        describe_backend(volume, i, &status->backends[i]);
        all_ok &= status->backends[i].state == BACKEND_OK;
    }
    if (all_ok)
        compact_forget_forced(volume);
    status->state = judge_volume(volume, all_ok, status);
    if (chain_length(volume))
        snprintf(status->history, sizeof status->history, "%s",
                 commit_file_id(chain_links(volume)[chain_length(volume) - 1].copies.name).text);
    for (size_t i = 0; (copies = inventory_at(volume, i)); i++)
        status->stored_bytes += copies->held ? copies->size : 0;
    status->live_bytes = segments_live(volume) + volume->space->buffered;
    status->dead_bytes = segments_records(volume) * volume->payload - segments_live(volume);
    status->forced_bytes = compact_forced_bytes(volume);
    status->cache_size =
        volume->keyed ? cache_capacity(volume) * scheme_record_size(&volume->scheme) : 0;
    status->spill_size =
        (uint64_t)client_disk_capacity(volume) * scheme_record_size(&volume->scheme);
    status->spill_bytes = client_disk_held(volume, false);
    status->disk_cache_bytes = client_disk_held(volume, true);
    status->counters = reader_counters(volume);
    hints_describe(volume, &status->hints);
    if (status->hints.state == HINTS_READY && !reader_has_use_for_hints(volume))
        errmsg_write(&status->hints.detail,
                     "they are not used, since with this min_round a round costs less; lower it, "
                     "or raise hints=SIZE");
    if (!volume->options.hints && !volume->options.verify_all &&
        status->counters.round_time > SLOW_ROUND)
        status->suggested_hints = hint_size_suggested(&volume->scheme, segments_records(volume));
}

void status_get(struct volume *volume, struct status *status)
{
    core_lock(volume);
    survey_run(volume, members_all(volume), NULL);
    fork_judge(volume);
    health_describe(volume, status);
    core_unlock(volume);
}
