#include "fs/volume/backends/survey.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/member_table.h"
#include "fs/volume/format/commit_file.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <syslog.h>

enum {
    SHARES_TRIED = 3 /* to find out which backend one without a header is */
};

/* What one location showed. */
struct sighting {
    bool asked;
    enum backend_state state; /* BACKEND_OK if it is a backend of this volume */
    struct errmsg why;
    struct listing listing;
    struct header_label label;
    enum header_health header;
    int header_error;
    enum table_health table;
};

static bool holds_our_files(const struct volume *volume, const struct listing *listing)
{
    const struct keyring *keyring = volume->keyed ? &volume->keyring : NULL;
    struct stamp stamp;

    for (size_t i = 0; i < listing->count; i++) {
        if (stamp_parse_name(keyring, NAME_COMMIT, listing->files[i].name, &stamp) ||
            stamp_parse_name(keyring, NAME_CLAIM, listing->files[i].name, &stamp))
            return true;
    }
    return volume->members->observer->recognises(volume, listing);
}

/* Of several generations, the one that we opened is preferred, and then the newest. */
enum backend_state survey_identify(const struct volume *volume, const struct listing *listing,
                                   struct header_label *label, struct errmsg *why)
{
    bool found = false;
    for (size_t i = 0; i < listing->count; i++) {
        struct header_label next;
        if (!header_parse_name(listing->files[i].name, &next))
            continue;
        if (memcmp(next.id, volume->folder->config.id, VOLUME_ID_SIZE) != 0)
            return errmsg_set(why, BACKEND_FOREIGN, "it belongs to another volume");
        if (next.index >= volume->scheme.code.n || (found && next.index != label->index))
            return errmsg_set(why, BACKEND_FOREIGN, "it holds files of several backends, mixed up");
        if (!found || !volume->keyed ||
            label->generation != volume->members->header.label.generation)
            *label = next;
        found = true;
    }
    if (found)
        return BACKEND_OK;
    if (listing_is_empty(listing))
        return errmsg_set(why, BACKEND_EMPTY,
                          "the directory is empty; it may be an unmounted disk");
    if (holds_our_files(volume, listing))
        return errmsg_set(why, BACKEND_DAMAGED, "its header is gone");
    return errmsg_set(why, BACKEND_FOREIGN, "it holds files that are not this volume's");
}

static enum header_health judge_header(const struct volume *volume, const struct sighting *sighting,
                                       const struct blob *file)
{
    struct header header;
    if (!file || header_decode(file, &header, NULL) != 0 ||
        header.label.index != sighting->label.index ||
        header.label.generation != sighting->label.generation)
        return HEADER_DAMAGED;
    if (!volume->keyed)
        return HEADER_GOOD;
    if (!header_is_authentic(file, &volume->keyring))
        return HEADER_DAMAGED;

    /* An older generation, alone or beside ours, still opens with an older passphrase. */
    const uint32_t ours = volume->members->header.label.generation;
    for (size_t i = 0; i < sighting->listing.count; i++) {
        struct header_label label;
        if (header_parse_name(sighting->listing.files[i].name, &label) && label.generation < ours)
            return HEADER_OUTDATED;
    }
    /* A newer one alone was made in a copy of the backends, and would refuse our passphrase. */
    bool same = header.label.generation == ours &&
                memcmp(header.salt, volume->members->header.salt, SALT_SIZE) == 0;
    return same ? HEADER_GOOD : HEADER_OUTDATED;
}

static nodeset await(struct volume *volume, struct batch *batch, uint64_t tick)
{
    core_unlock(volume);
    batch_wait(batch, scheme_quorum(&volume->scheme), volume->options.timeout);
    core_lock(volume);
    return members_steady(volume, batch_members(batch), tick);
}

static nodeset fetch_listings(struct volume *volume, nodeset which, uint64_t tick,
                              struct sighting *sightings)
{
    struct request request = members_list_request();
    struct batch *batch = batch_new();

    NODESET_EACH (i, which) {
        if (volume->members->all[i].node)
            batch_add(batch, i, volume->members->all[i].node, &request);
    }
    which = await(volume, batch, tick);
    NODESET_EACH (i, which) {
        struct sighting *sighting = &sightings[i];
        if (batch_error(batch, i))
            sighting->state =
                errmsg_set(&sighting->why, BACKEND_MISSING, "%s", batch_message(batch, i));
        else if (listing_decode(batch_reply(batch, i), &sighting->listing) != 0)
            sighting->state =
                errmsg_set(&sighting->why, BACKEND_MISSING, "its listing makes no sense");
        else
            sighting->state =
                survey_identify(volume, &sighting->listing, &sighting->label, &sighting->why);
    }
    batch_free(batch);
    return which;
}

static nodeset fetch_headers(struct volume *volume, nodeset which, uint64_t tick,
                             struct sighting *sightings)
{
    struct batch *batch = batch_new();

    NODESET_EACH (i, which) {
        struct request request = {.op = OP_GET, .reply_size = HEADER_SIZE_MAX};
        header_name(&sightings[i].label, request.name);
        if (sightings[i].state == BACKEND_OK)
            batch_add(batch, i, volume->members->all[i].node, &request);
    }
    nodeset asked = await(volume, batch, tick);
    NODESET_EACH (i, asked) {
        const int error = sightings[i].header_error = batch_error(batch, i);
        if (error == -EIO || error == -EACCES || error == -EPERM)
            sightings[i].header = HEADER_UNREADABLE;
        else if (error && error != -EBADMSG)
            sightings[i].state =
                errmsg_set(&sightings[i].why, BACKEND_MISSING, "%s", batch_message(batch, i));
        else
            sightings[i].header = judge_header(volume, &sightings[i], batch_reply(batch, i));
    }
    batch_free(batch);
    return members_steady(volume, which, tick);
}

/* The table to read: the backend's oldest if that is newer than ours, or else ours; or 0. */
static uint64_t table_to_judge(const struct volume *volume, const struct listing *listing,
                               uint64_t ours)
{
    const uint64_t oldest = keytable_oldest_in(volume->keyring.id, listing);
    char name[NAME_SIZE];

    keytable_name(volume->keyring.id, ours, name);
    if (oldest > ours)
        return oldest;
    return listing_find(listing, name) ? ours : 0;
}

/* A key table is mended along with the header. */
static void blame_header(struct sighting *sighting, enum header_health health, int error)
{
    if (sighting->state == BACKEND_OK && sighting->header == HEADER_GOOD) {
        sighting->header = health;
        sighting->header_error = error;
    }
}

/* `revision` is the one that was asked for, and gave `file` or `error`. */
static void judge_table(struct volume *volume, struct sighting *sighting, uint64_t ours,
                        uint64_t revision, const struct blob *file, int error)
{
    const uint64_t oldest = keytable_oldest_in(volume->keyring.id, &sighting->listing);
    const bool unreadable = error && error != -EBADMSG;
    struct keytable table;
    const bool sound = file && keytable_decode(file, &table) && table.revision == revision &&
                       keytable_matches(&table, &volume->keyring, file);

    if (sound || (unreadable && error != -ENOENT))
        sighting->table = revision == ours ? TABLE_GOOD : TABLE_RIVAL;
    else if (revision && !unreadable)
        sighting->table = TABLE_DAMAGED;
    else
        sighting->table = ours ? TABLE_LACKING : TABLE_GOOD;
    if (sound && revision != ours)
        volume->members->keys.rival = table;

    if (unreadable && oldest >= ours)
        blame_header(sighting, HEADER_UNREADABLE, error);
    else if (oldest != ours || sighting->table == TABLE_DAMAGED)
        blame_header(sighting, HEADER_OUTDATED, 0);
}

static nodeset fetch_keytables(struct volume *volume, nodeset which, uint64_t tick,
                               struct sighting *sightings)
{
    const uint64_t ours = volume->members->keys.table.revision;
    uint64_t revisions[NODES_MAX] = {0};

    if (!volume->keyed)
        return which;
    struct batch *batch = batch_new();
    NODESET_EACH (i, which) {
        struct request request = {.op = OP_GET, .reply_size = KEYTABLE_SIZE_MAX};
        if (sightings[i].state != BACKEND_OK && sightings[i].state != BACKEND_DAMAGED)
            continue;
        revisions[i] = table_to_judge(volume, &sightings[i].listing, ours);
        keytable_name(volume->keyring.id, revisions[i], request.name);
        if (revisions[i])
            batch_add(batch, i, volume->members->all[i].node, &request);
        else
            judge_table(volume, &sightings[i], ours, 0, NULL, 0);
    }
    const nodeset asked = batch_members(batch) ? await(volume, batch, tick) : 0;
    NODESET_EACH (i, asked) {
        const int error = batch_error(batch, i);
        judge_table(volume, &sightings[i], ours, revisions[i], error ? NULL : batch_reply(batch, i),
                    error);
    }
    batch_free(batch);
    return members_steady(volume, which, tick);
}

/* A share's checksums cover the index of its backend. Returns that, or NODES_MAX. */
static unsigned index_of_share(const struct volume *volume, const char *name,
                               const struct blob *file)
{
    struct share share = {.stride = scheme_share_size(&volume->scheme)};

    share.records = (uint32_t)(file->size / (share.stride + SHARE_CHECKSUM_SIZE));
    if (share_file_size(&share) != file->size ||
        !hex_read(name + strlen(NAME_SEGMENT), share.segment, SEGMENT_ID_SIZE))
        return NODES_MAX;
    for (uint32_t record = 0; record < share.records; record++) {
        for (share.node = 0; share.node < volume->scheme.code.n; share.node++) {
            if (share_is_intact(&share, file->bytes, record))
                return share.node;
        }
    }
    return NODES_MAX;
}

/* Which shares are read follows from the listing alone (privacy rule 6). */
static void identify_by_shares(struct volume *volume, unsigned place, struct sighting *sighting)
{
    const struct listing *listing = &sighting->listing;
    struct node *node = node_hold(volume->members->all[place].node);
    unsigned index = NODES_MAX;
    int tries = SHARES_TRIED;

    core_unlock(volume);
    for (size_t i = 0; index == NODES_MAX && tries && i < listing->count; i++) {
        const struct request request = request_for(OP_GET, listing->files[i].name, NULL);
        struct blob *file = NULL;
        if (!name_starts(request.name, NAME_SEGMENT))
            continue;
        const int error = node_call(node, &request, volume->options.timeout, &file, &sighting->why);
        if (!error)
            index = index_of_share(volume, request.name, file);
        else if (error != -EBADMSG && error != -ENOENT)
            sighting->state = BACKEND_MISSING; /* or a repair would give it a header by guess */
        blob_drop(file);
        tries--;
    }
    node_drop(node);
    core_lock(volume);

    if (index < NODES_MAX) {
        sighting->state = BACKEND_OK;
        sighting->header = HEADER_GONE;
        sighting->label.index = index;
    }
}

static bool is_in_place(const struct sighting *sightings, unsigned index)
{
    const struct sighting *sighting = &sightings[index];
    return sighting->asked && sighting->state == BACKEND_OK && sighting->label.index == index;
}

/* Both members are down. */
static void trade_places(struct volume *volume, struct sighting *sightings, unsigned a, unsigned b)
{
    char **locations = volume->folder->config.locations;
    struct member member = volume->members->all[a];
    struct sighting sighting = sightings[a];
    char *location = locations[a];

    volume->members->all[a] = volume->members->all[b];
    volume->members->all[b] = member;
    sightings[a] = sightings[b];
    sightings[b] = sighting;
    locations[a] = locations[b];
    locations[b] = location;
    volume->members->all[a].since = volume->members->all[b].since = ++volume->tick;
}

static void put_in_order(struct volume *volume, struct sighting *sightings)
{
    NODESET_EACH (i, members_all(volume)) {
        struct sighting *sighting = &sightings[i];
        if (!sighting->asked)
            continue;
        volume->members->all[i].brief = sighting->listing;
        volume->members->all[i].brief.files = NULL;
        volume->members->all[i].brief.count = 0;
        if (sighting->state != BACKEND_OK)
            members_take_down(volume, i, sighting->state, sighting->why.text);
        else if (sighting->label.index != i)
            members_take_down(volume, i, BACKEND_FOREIGN, "it is a second copy of another backend");
    }
    NODESET_EACH (i, members_all(volume)) {
        while (sightings[i].asked && sightings[i].state == BACKEND_OK) {
            unsigned home = sightings[i].label.index;
            if (nodeset_has(volume->members->up, home) || is_in_place(sightings, home))
                break;
            trade_places(volume, sightings, i, home);
        }
    }
}

/*
 * With no share to tell it by, it is whichever backend its place is for. Its commits may be needed.
 */
static void admit_shareless(struct sighting *sighting, unsigned index)
{
    if (sighting->asked && sighting->state == BACKEND_DAMAGED &&
        !listing_has_prefix(&sighting->listing, NAME_SEGMENT)) {
        sighting->state = BACKEND_OK;
        sighting->header = HEADER_GONE;
        sighting->label.index = index;
    }
}

static void bring_up(struct volume *volume, unsigned index, const struct sighting *sighting)
{
    struct member *member = &volume->members->all[index];

    header_name(&sighting->label, member->anchor);
    if (sighting->header == HEADER_GONE)
        member->anchor[0] = '\0';
    member->header = sighting->header;
    member->table = sighting->table;
    member->header_error = sighting->header_error;
    if (nodeset_has(volume->members->up, index))
        return;
    if (volume->catalog)
        core_log(volume, LOG_NOTICE, "backend %u is in use again", index);
    member->trouble.text[0] = '\0';
    member->setup_error = 0;
    volume->members->up |= nodeset_of(index);
}

nodeset survey_run(struct volume *volume, nodeset which, struct listing listings[NODES_MAX])
{
    const uint64_t tick = volume->tick;
    struct sighting *sightings = mem_zeroed(volume->scheme.code.n, sizeof *sightings);
    nodeset found = 0;

    which = fetch_listings(volume, which, tick, sightings);
    which = fetch_headers(volume, which, tick, sightings);
    which = fetch_keytables(volume, which, tick, sightings);
    NODESET_EACH (i, which) {
        if (sightings[i].state == BACKEND_DAMAGED)
            identify_by_shares(volume, i, &sightings[i]);
    }
    NODESET_EACH (i, members_steady(volume, which, tick)) {
        sightings[i].asked = true;
        if (nodeset_has(volume->members->up, i) && volume->members->all[i].header == HEADER_GONE)
            admit_shareless(&sightings[i], i);
    }
    put_in_order(volume, sightings);

    NODESET_EACH (i, members_all(volume)) {
        admit_shareless(&sightings[i], i);
        if (is_in_place(sightings, i)) {
            bring_up(volume, i, &sightings[i]);
            members_learn(volume, i, &sightings[i].listing, tick);
            found |= nodeset_of(i);
        }
        if (listings && nodeset_has(found, i))
            listings[i] = sightings[i].listing;
        else
            listing_clear(&sightings[i].listing);
    }
    free(sightings);
    volume->members->observer->space_changed(volume);
    return found;
}

bool survey_absent(struct volume *volume, bool eager)
{
    nodeset due = 0;
    NODESET_EACH (i, members_all(volume) & ~volume->members->up) {
        const struct member *member = &volume->members->all[i];
        if (member->location &&
            (member->probe_at <= clock_now() || (eager && !location_is_remote(member->location))))
            due |= nodeset_of(i);
    }
    if (due)
        survey_run(volume, due, NULL);
    if (eager && volume->members->up & ~members_writable(volume))
        members_list(volume, volume->members->up & ~members_writable(volume), NULL);
    return due != 0;
}
