#include "fs/volume/survey.h"

#include "fs/volume/link.h"

#include <stdlib.h>
#include <syslog.h>

/* What one location showed. */
struct sighting {
    bool asked;
    enum backend_state state; /* BACKEND_OK if it is a backend of this volume */
    struct why why;
    struct listing listing;
    struct header_label label;
    enum header_health header;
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
    for (size_t i = 0; i < volume->segments.count; i++) {
        if (listing_find(listing, volume->segments.all[i]->copies.name))
            return true;
    }
    return false;
}

/* Of several generations, the one that we opened is preferred, and then the newest. */
enum backend_state survey_identify(const struct volume *volume, const struct listing *listing,
                                   struct header_label *label, struct why *why)
{
    bool found = false;
    for (size_t i = 0; i < listing->count; i++) {
        struct header_label next;
        if (!header_parse_name(listing->files[i].name, &next))
            continue;
        if (memcmp(next.id, volume->folder->config.id, VOLUME_ID_SIZE) != 0)
            return why_set(why, BACKEND_FOREIGN, "it belongs to another volume");
        if (next.index >= volume->scheme.code.n || (found && next.index != label->index))
            return why_set(why, BACKEND_FOREIGN, "it holds files of several backends, mixed up");
        if (!found || !volume->keyed || label->generation != volume->header.label.generation)
            *label = next;
        found = true;
    }
    if (found)
        return BACKEND_OK;
    if (listing_is_empty(listing))
        return why_set(why, BACKEND_EMPTY, "the directory is empty; it may be an unmounted disk");
    if (holds_our_files(volume, listing))
        return why_set(why, BACKEND_DAMAGED, "its header is gone");
    return why_set(why, BACKEND_FOREIGN, "it holds files that are not this volume's");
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
    const uint32_t ours = volume->header.label.generation;
    for (size_t i = 0; i < sighting->listing.count; i++) {
        struct header_label label;
        if (header_parse_name(sighting->listing.files[i].name, &label) && label.generation < ours)
            return HEADER_OUTDATED;
    }
    bool same =
        header.label.generation != ours || memcmp(header.salt, volume->header.salt, SALT_SIZE) == 0;
    return same ? HEADER_GOOD : HEADER_OUTDATED;
}

static nodeset await(struct volume *volume, struct batch *batch, uint64_t tick)
{
    state_unlock(volume);
    batch_wait(batch, scheme_quorum(&volume->scheme), volume->options.timeout);
    state_lock(volume);
    return members_steady(volume, batch_members(batch), tick);
}

static nodeset fetch_listings(struct volume *volume, nodeset which, uint64_t tick,
                              struct sighting *sightings)
{
    struct request request = request_for(OP_LIST, "", NULL);
    struct batch *batch = batch_new();

    NODESET_EACH (i, which) {
        if (volume->members[i].node)
            batch_add(batch, i, volume->members[i].node, &request);
    }
    which = await(volume, batch, tick);
    NODESET_EACH (i, which) {
        struct sighting *sighting = &sightings[i];
        if (batch_error(batch, i))
            sighting->state = why_set(&sighting->why, BACKEND_MISSING, "%s", batch_why(batch, i));
        else if (listing_decode(batch_reply(batch, i), &sighting->listing) != 0)
            sighting->state =
                why_set(&sighting->why, BACKEND_MISSING, "its listing makes no sense");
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
            batch_add(batch, i, volume->members[i].node, &request);
    }
    nodeset asked = await(volume, batch, tick);
    NODESET_EACH (i, asked) {
        int error = batch_error(batch, i);
        if (error && error != -EBADMSG && error != -EIO)
            sightings[i].state =
                why_set(&sightings[i].why, BACKEND_MISSING, "%s", batch_why(batch, i));
        else
            sightings[i].header = judge_header(volume, &sightings[i], batch_reply(batch, i));
    }
    batch_free(batch);
    return members_steady(volume, which, tick);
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
    struct member member = volume->members[a];
    struct sighting sighting = sightings[a];
    char *location = locations[a];

    volume->members[a] = volume->members[b];
    volume->members[b] = member;
    sightings[a] = sightings[b];
    sightings[b] = sighting;
    locations[a] = locations[b];
    locations[b] = location;
    volume->members[a].since = volume->members[b].since = ++volume->tick;
}

static void put_in_order(struct volume *volume, struct sighting *sightings)
{
    NODESET_EACH (i, members_all(volume)) {
        struct sighting *sighting = &sightings[i];
        if (!sighting->asked)
            continue;
        volume->members[i].brief = sighting->listing;
        volume->members[i].brief.files = NULL;
        volume->members[i].brief.count = 0;
        if (sighting->state != BACKEND_OK)
            members_take_down(volume, i, sighting->state, sighting->why.text);
        else if (sighting->label.index != i)
            members_take_down(volume, i, BACKEND_FOREIGN, "it is a second copy of another backend");
    }
    NODESET_EACH (i, members_all(volume)) {
        while (sightings[i].asked && sightings[i].state == BACKEND_OK) {
            unsigned home = sightings[i].label.index;
            if (nodeset_has(volume->up, home) || is_in_place(sightings, home))
                break;
            trade_places(volume, sightings, i, home);
        }
    }
}

void survey_compare(struct volume *volume, unsigned index, const struct listing *listing,
                    uint64_t tick)
{
    const nodeset node = nodeset_of(index);
    struct copies *copies;
    size_t known = 0;

    for (size_t i = 0; (copies = copies_at(volume, i)); i++) {
        const struct listing_file *file = listing_find(listing, copies->name);
        known += file != NULL;
        if (file && file->size == copies->size) {
            if (i < volume->segments.count && node & ~(copies->held | copies->spoilt))
                segment_renew_hope(volume->segments.all[i]);
            copies->held |= node & ~copies->spoilt;
        } else if (copies->changed <= tick) {
            copies->held &= ~node;
            copies->spoilt = file ? copies->spoilt | node : copies->spoilt & ~node;
        }
    }
    for (size_t i = 0; i < listing->count; i++)
        known += name_starts(listing->files[i].name, NAME_HEADER) ||
                 name_starts(listing->files[i].name, NAME_CLAIM);
    if (volume->catalog && known < listing->count)
        volume->commit.garbage = true;
}

static void bring_up(struct volume *volume, unsigned index, const struct sighting *sighting)
{
    struct member *member = &volume->members[index];

    header_name(&sighting->label, member->anchor);
    member->header = sighting->header;
    if (nodeset_has(volume->up, index))
        return;
    if (volume->catalog)
        state_log(volume, LOG_NOTICE, "backend %u is in use again", index);
    member->trouble.text[0] = '\0';
    volume->up |= nodeset_of(index);
    state_announce(volume);
}

nodeset survey_run(struct volume *volume, nodeset which, struct listing listings[NODES_MAX])
{
    const uint64_t tick = volume->tick;
    struct sighting *sightings = mem_zeroed(volume->scheme.code.n, sizeof *sightings);
    nodeset found = 0;

    which = fetch_listings(volume, which, tick, sightings);
    which = fetch_headers(volume, which, tick, sightings);
    NODESET_EACH (i, which)
        sightings[i].asked = true;
    put_in_order(volume, sightings);

    NODESET_EACH (i, members_all(volume)) {
        if (is_in_place(sightings, i)) {
            bring_up(volume, i, &sightings[i]);
            survey_compare(volume, i, &sightings[i].listing, tick);
            found |= nodeset_of(i);
        }
        if (listings && nodeset_has(found, i))
            listings[i] = sightings[i].listing;
        else
            listing_clear(&sightings[i].listing);
    }
    free(sightings);
    space_update(volume);
    return found;
}

void survey_absent(struct volume *volume, bool eager)
{
    nodeset due = 0;
    NODESET_EACH (i, members_all(volume) & ~volume->up) {
        const struct member *member = &volume->members[i];
        if (member->location &&
            (member->probe_at <= clock_now() || (eager && !location_is_remote(member->location))))
            due |= nodeset_of(i);
    }
    if (due)
        survey_run(volume, due, NULL);
}
