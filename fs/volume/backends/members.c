#include "fs/volume/backends/members.h"

#include "fs/volume/backends/member_table.h"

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

const struct member *members_at(const struct volume *volume, unsigned index)
{
    return &volume->members->all[index];
}

nodeset members_up(const struct volume *volume)
{
    return volume->members->up;
}

nodeset members_distrusted(const struct volume *volume)
{
    return volume->members->distrusted;
}

nodeset members_near(const struct volume *volume)
{
    nodeset near = 0;
    NODESET_EACH (i, members_up(volume))
        near |= node_is_near(volume->members->all[i].node) ? nodeset_of(i) : 0;
    return near;
}

nodeset members_diverged(const struct volume *volume)
{
    return volume->members->diverged;
}

bool members_are_overtaken(const struct volume *volume)
{
    return volume->members->overtaken;
}

bool members_are_quorum(const struct volume *volume, nodeset nodes)
{
    return nodeset_count(nodes & ~volume->members->distrusted) >= scheme_quorum(&volume->scheme);
}

nodeset members_trusted(const struct volume *volume)
{
    return volume->members->up & ~volume->members->distrusted;
}

const char *members_bar(const struct volume *volume, unsigned index)
{
    const struct member *member = &volume->members->all[index];

    if (nodeset_has(volume->members->diverged, index))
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
    NODESET_EACH (i, volume->members->up)
        writable |= members_bar(volume, i) ? 0 : nodeset_of(i);
    return writable;
}

nodeset members_unreachable(const struct volume *volume)
{
    nodeset unreachable = 0;
    NODESET_EACH (i, members_all(volume) & ~volume->members->up) {
        const struct member *member = &volume->members->all[i];
        unreachable |= member->location && member->absence == BACKEND_MISSING ? nodeset_of(i) : 0;
    }
    return unreachable;
}

static void place(struct volume *volume, unsigned index, char *location)
{
    struct member *member = &volume->members->all[index];
    unsigned threads = (unsigned)ceil_div(thread_cores(), volume->scheme.code.n);

    member->location = location;
    member->absence = BACKEND_MISSING;
    member->node = NULL;
    if (location)
        member->node = node_new(location_open(location, &volume->options.transport, threads));
    else
        errmsg_write(&member->trouble, "its location is not known");
}

void members_open(struct volume *volume, const struct members_observer *observer)
{
    volume->members = mem_zeroed(1, sizeof *volume->members);
    volume->members->observer = observer;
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
    thread_each(NODES_MAX, volume->scheme.code.n, close_member, volume->members->all);
    seal_wipe(volume->members, sizeof *volume->members);
    free(volume->members);
}

void members_move(struct volume *volume, unsigned index, const char *location)
{
    struct member old = volume->members->all[index];
    members_take_down(volume, index, BACKEND_MISSING, "it is being replaced");
    volume->members->all[index].since = ++volume->tick;
    volume->members->all[index].failures = 0;
    volume->members->all[index].write_error = volume->members->all[index].claim_error = 0;
    volume->members->all[index].setup_error = 0;
    volume->members->all[index].sits_out_until = 0;
    volume->members->distrusted &= ~nodeset_of(index);
    place(volume, index, mem_string(location));

    core_unlock(volume);
    close_member(&old, 0);
    core_lock(volume);
}

nodeset members_steady(const struct volume *volume, nodeset nodes, uint64_t tick)
{
    nodeset steady = 0;
    NODESET_EACH (i, nodes)
        steady |= volume->members->all[i].since <= tick ? nodeset_of(i) : 0;
    return steady;
}

void members_take_down(struct volume *volume, unsigned index, enum backend_state absence,
                       const char *reason)
{
    struct member *member = &volume->members->all[index];
    bool remote = member->location && location_is_remote(member->location);
    unsigned doublings =
        MIN(member->failures, remote ? PROBE_DOUBLINGS_REMOTE : PROBE_DOUBLINGS_LOCAL);

    member->absence = absence;
    member->probe_at = clock_now() + ((int64_t)PROBE_FIRST << doublings);
    member->failures++;
    errmsg_write(&member->trouble, "%s", reason);
    if (!nodeset_has(volume->members->up, index))
        return;

    bool was_writable = members_refusal(volume, NULL) == 0;
    struct errmsg refusal;
    volume->members->up &= ~nodeset_of(index);
    member->since = ++volume->tick;
    volume->members->observer->went_down(volume, index);
    core_log(volume, LOG_WARNING, "backend %u is out of use: %s", index, member->trouble.text);
    if (was_writable && members_refusal(volume, &refusal))
        core_log(volume, LOG_ERR, "the volume is now read-only: %s", refusal.text);
    volume->members->observer->space_changed(volume);
}

void members_fail(struct volume *volume, const struct batch *batch, nodeset failed, uint64_t tick)
{
    failed = members_steady(volume, failed, tick);
    NODESET_EACH (i, failed) {
        members_take_down(volume, i, BACKEND_MISSING, batch_message(batch, i));
        if (batch_dawdled(batch, i))
            volume->members->all[i].probe_at += DAWDLER_TIMEOUTS * volume->options.timeout;
    }
}

void members_distrust(struct volume *volume, nodeset nodes)
{
    nodes &= ~volume->members->distrusted;
    volume->members->distrusted |= nodes;
    NODESET_EACH (i, nodes)
        core_log(volume, LOG_ERR, "backend %u gave a wrong answer and is no longer read from", i);
}

void members_trust_all(struct volume *volume)
{
    volume->members->distrusted = 0;
}

void members_set_diverged(struct volume *volume, unsigned index, const char *reason)
{
    volume->members->diverged &= ~nodeset_of(index);
    if (reason) {
        volume->members->diverged |= nodeset_of(index);
        errmsg_write(&volume->members->all[index].fork, "%s", reason);
    }
}

void members_note_overtaken(struct volume *volume)
{
    volume->members->overtaken = true;
}

void members_sit_out(struct volume *volume, unsigned index, int64_t until)
{
    volume->members->all[index].sits_out_until = until;
}

nodeset members_sitting_out(const struct volume *volume)
{
    const int64_t now = clock_now();
    nodeset nodes = 0;

    NODESET_EACH (node, members_all(volume))
        nodes |= members_at(volume, node)->sits_out_until > now ? nodeset_of(node) : 0;
    return nodes;
}

unsigned members_count_failure(struct volume *volume, unsigned index)
{
    return ++volume->members->all[index].failures;
}

void members_clear_failures(struct volume *volume, nodeset nodes)
{
    NODESET_EACH (i, nodes)
        volume->members->all[i].failures = 0;
}

void members_note_stuck_claim(struct volume *volume, unsigned index, bool stuck)
{
    volume->members->all[index].claim_error = stuck ? volume->members->all[index].write_error : 0;
}

void members_presume_outdated(struct volume *volume, nodeset nodes)
{
    NODESET_EACH (i, nodes) {
        if (volume->members->all[i].header == HEADER_GOOD)
            volume->members->all[i].header = HEADER_OUTDATED;
    }
}

/*
 * A reason is not repeated for the next member. Where the text would not hold everything, the later
 * ones go without location and reason.
 */
void members_explain(const struct volume *volume, struct errmsg *why)
{
    const nodeset down = why ? members_all(volume) & ~volume->members->up : 0;
    size_t left = nodeset_count(down);
    const char *said = "";

    NODESET_EACH (i, down) {
        const struct member *member = &volume->members->all[i];
        const char *location = member->location ? member->location : "";
        const char *state = backend_condition_name(member->absence);
        const char *reason = strcmp(said, member->trouble.text) == 0 ? "" : member->trouble.text;
        const size_t least = strlen(why->text) + left-- * sizeof "; backend 63 at  is missing: ";

        if (least + strlen(location) + strlen(reason) < sizeof why->text)
            errmsg_write(why, "%s; backend %u%s%s is %s%s%s", why->text, i, *location ? " at " : "",
                         location, state, *reason ? ": " : "", reason);
        else
            errmsg_write(why, "%s; backend %u is %s", why->text, i, state);
        said = member->trouble.text;
    }
}

int members_refusal(const struct volume *volume, struct errmsg *why)
{
    const nodeset writable = members_writable(volume);
    const unsigned usable = nodeset_count(writable & ~volume->members->distrusted);
    const unsigned quorum = scheme_quorum(&volume->scheme);

    if (volume->members->overtaken)
        return errmsg_set(
            why, -EROFS,
            "another client has written to these backends; unmount, and mount again to "
            "see its changes");
    if (usable < quorum) {
        const nodeset barred = volume->members->up & ~writable;
        errmsg_write(why, "writing needs %u of the %u backends and %u can be used", quorum,
                     volume->scheme.code.n, usable);
        if (barred)
            return errmsg_set(why, -EROFS, "%s; backend %u is not written to, because %s",
                              why ? why->text : "", nodeset_next(barred, 0),
                              members_bar(volume, nodeset_next(barred, 0)));
        return errmsg_set(why, -EROFS, "%s; bring the others back, or run `mpirfs repair`",
                          why ? why->text : "");
    }
    if (volume->options.read_only)
        return errmsg_set(why, -EROFS, "the volume is mounted read-only");
    return 0;
}
