#include "fs/volume/backends/unlock.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/member_table.h"
#include "fs/volume/backends/survey.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

struct header_copy {
    struct blob *file;
    struct header header;
    unsigned node;
    bool oldest;    /* of its backend, which has two only while the passphrase is being changed */
    bool authentic; /* known once the key is */
};

struct header_copies {
    uint32_t noted; /* the generation that the volume folder saw on a quorum */
    size_t count;
    struct header_copy all[2 * NODES_MAX];
    struct errmsg unread; /* about a header that could not be read; or empty */
    unsigned too_new;
    struct errmsg too_new_why;
    size_t damaged_count;
    struct blob *damaged[2 * NODES_MAX];
};

static const char *find_header(const struct listing *listing, bool oldest)
{
    const char *found = "";
    struct header_label label;
    for (size_t i = 0; i < listing->count && !(*found && oldest); i++) {
        if (header_parse_name(listing->files[i].name, &label))
            found = listing->files[i].name;
    }
    return found;
}

/* No other thread runs yet, so this keeps the lock while it waits. */
static void gather(struct volume *volume, const struct listing *listings, bool oldest,
                   struct header_copies *headers)
{
    struct batch *batch = batch_new();

    NODESET_EACH (i, volume->members->up) {
        struct request request = request_for(OP_GET, find_header(&listings[i], oldest), NULL);
        request.reply_size = HEADER_SIZE_MAX;
        if (request.name[0] &&
            (oldest || strcmp(request.name, find_header(&listings[i], true)) != 0))
            batch_add(batch, i, volume->members->all[i].node, &request);
    }
    nodeset done = batch_wait(batch, volume->scheme.code.k, volume->options.timeout);
    NODESET_EACH (i, batch_members(batch) & ~done & ~batch_failed_with(batch, -EBADMSG))
        errmsg_write(&headers->unread, "cannot read the header of backend %u: %s", i,
                     batch_message(batch, i));
    NODESET_EACH (i, done) {
        struct header_copy copy = {.file = batch_reply(batch, i), .node = i, .oldest = oldest};
        struct errmsg why;
        int error = header_decode(copy.file, &copy.header, &why);
        if (error == -EPROTONOSUPPORT) {
            headers->too_new++;
            headers->too_new_why = why;
        }
        if (error) {
            headers->damaged[headers->damaged_count++] = blob_hold(copy.file);
        } else if (!memcmp(copy.header.label.id, volume->folder->config.id, VOLUME_ID_SIZE)) {
            blob_hold(copy.file);
            headers->all[headers->count++] = copy;
        }
    }
    batch_free(batch);
}

static int newest_first(const void *a, const void *b)
{
    uint32_t x = ((const struct header_copy *)a)->header.label.generation;
    uint32_t y = ((const struct header_copy *)b)->header.label.generation;
    return (x < y) - (x > y);
}

static bool same_wrapping(const struct header *a, const struct header *b)
{
    return a->label.generation == b->label.generation && a->kdf_cost == b->kdf_cost &&
           scheme_equal(&a->scheme, &b->scheme) && memcmp(a->salt, b->salt, SALT_SIZE) == 0 &&
           memcmp(a->wrapped, b->wrapped, sizeof a->wrapped) == 0;
}

static void authenticate(const struct volume *volume, struct header_copies *headers)
{
    for (size_t i = 0; i < headers->count; i++)
        headers->all[i].authentic = header_is_authentic(headers->all[i].file, &volume->keyring);
}

/*
 * Orders headers by generation. Two changes can share one, if the first was cut short on backends
 * that the second did not reach. Then a header that has replaced the old one somewhere is the
 * higher, and after that the one on more backends.
 */
static uint64_t rank_of(const struct header_copies *headers, const struct header *header)
{
    nodeset holders = 0;
    bool finished = false;

    for (size_t i = 0; i < headers->count; i++) {
        const struct header_copy *copy = &headers->all[i];
        if (copy->authentic && same_wrapping(&copy->header, header)) {
            holders |= nodeset_of(copy->node);
            finished |= copy->oldest;
        }
    }
    return (uint64_t)header->label.generation << 32 | (uint64_t)finished << 31 |
           nodeset_count(holders);
}

/*
 * Old headers go only once the new one is on a quorum. From then on the old passphrase is wrong.
 * If too many backends lack the new one for that, it may come from a clone of the volume in which
 * someone ran passwd, and counts only if the volume folder saw it on a quorum.
 */
static bool is_superseded(const struct volume *volume, const struct header_copies *headers,
                          const struct header *header)
{
    const uint64_t rank = rank_of(headers, header);
    nodeset unchanged = 0;
    nodeset changed = 0;
    bool finished = false;

    for (size_t i = 0; i < headers->count; i++) {
        const struct header_copy *other = &headers->all[i];
        if (!other->authentic)
            continue;
        if (rank_of(headers, &other->header) > rank) {
            if (other->oldest && other->header.label.generation == headers->noted)
                return true;
            changed |= nodeset_of(other->node);
            finished |= other->oldest;
        } else {
            unchanged |= nodeset_of(other->node);
        }
    }
    return finished && !scheme_rules_out_quorum(&volume->scheme, unchanged & ~changed);
}

static int try_headers(struct volume *volume, struct header_copies *headers,
                       struct passphrase passphrase, struct errmsg *why)
{
    int error = errmsg_set(why, -EBADMSG,
                           "every backend's header is damaged or gone, and the key with it; "
                           "restore one header file from a backup");

    if (headers->unread.text[0])
        error = errmsg_set(why, -EIO, "%s; make it readable, and try again", headers->unread.text);
    qsort(headers->all, headers->count, sizeof *headers->all, newest_first);
    for (size_t i = 0; error && i < headers->count; i++) {
        bool tried = false;
        for (size_t j = 0; j < i; j++)
            tried |= same_wrapping(&headers->all[i].header, &headers->all[j].header);
        volume->members->header = headers->all[i].header;
        if (!tried)
            error = header_unwrap(&volume->members->header, passphrase, &volume->keyring, why);
    }
    if (error)
        return error;
    authenticate(volume, headers);
    if (is_superseded(volume, headers, &volume->members->header))
        return errmsg_set(why, -EKEYREJECTED, "wrong passphrase: it has been changed");
    return 0;
}

/*
 * With the key from the table, takes the oldest header that still counts: see keycopies.c. With
 * none left, makes a vacant one from the folder's config. Only an open volume writes that, so by
 * then a commit has proved the key.
 */
static int adopt_header(struct volume *volume, struct header_copies *headers, struct errmsg *why)
{
    const struct header *best = NULL;

    authenticate(volume, headers);
    for (size_t i = headers->count; i--;) {
        const struct header *header = &headers->all[i].header;
        if (best && header->label.generation > best->label.generation)
            break;
        if (headers->all[i].authentic && !is_superseded(volume, headers, header) &&
            (!best || rank_of(headers, header) > rank_of(headers, best)))
            best = header;
    }
    if (best) {
        volume->members->header = *best;
        return 0;
    }
    if (headers->unread.text[0])
        return errmsg_set(why, -EIO, "%s; make it readable, and try again", headers->unread.text);

    /* Generation 0 is below any other, so this one never displaces a header that turns up again. */
    volume->members->header =
        (struct header){.scheme = volume->scheme, .kdf_cost = KDF_COST_DEFAULT};
    memcpy(volume->members->header.label.id, volume->keyring.id, VOLUME_ID_SIZE);
    header_vacate(&volume->members->header);
    core_log(volume, LOG_CRIT,
             "every backend's header is damaged or gone, and key 1 with it; the other keys work, "
             "and mpirfs repair writes headers without key 1");
    return 0;
}

static void note_newer_headers(struct volume *volume, const struct header_copies *headers)
{
    struct keys *keys = &volume->members->keys;
    const uint32_t ours = volume->members->header.label.generation;
    nodeset rivals = 0;

    for (const struct header_copy *other = headers->all; other < headers->all + headers->count;
         other++) {
        const uint32_t generation = other->header.label.generation;
        if (other->authentic && generation >= ours) {
            keys->newest_generation = MAX(keys->newest_generation, generation);
            keys->first_is_leaving |= header_is_vacant(&other->header);
            rivals |= other->oldest && generation > ours ? nodeset_of(other->node) : 0;
        }
    }
    if (rivals && ours)
        core_log(volume, LOG_WARNING,
                 "key 1 was changed or removed on %s, too few to tell that from a clone's change, "
                 "so the earlier passphrase still counts; if the change was yours, make it again",
                 backend_names(rivals).text);
}

static int try_spelling(struct volume *volume, struct header_copies *headers,
                        const struct keycopies *tables, struct passphrase passphrase,
                        struct errmsg *why)
{
    int error = try_headers(volume, headers, passphrase, why);
    if (!error) {
        keycopies_adopt(volume, tables);
    } else if (error == -EKEYREJECTED || error == -ENOMEM || error == -EBADMSG) {
        const int second = keycopies_unlock(volume, tables, passphrase, why);
        if (second != -EKEYREJECTED)
            error = second ? second : adopt_header(volume, headers, why);
    }
    if (!error)
        note_newer_headers(volume, headers);
    return error;
}

static bool are_all_vacant(const struct header_copies *headers)
{
    for (size_t i = 0; i < headers->count; i++) {
        if (!header_is_vacant(&headers->all[i].header))
            return false;
    }
    return headers->count != 0;
}

/* The reason for a failure is that of the passphrase as it was given. */
static int try_passphrase(struct volume *volume, struct header_copies *headers,
                          const struct listing *listings, struct passphrase passphrase,
                          struct errmsg *why)
{
    struct keycopies *tables = keycopies_fetch(volume, listings);
    int error = try_spelling(volume, headers, tables, passphrase, why);

    for (const struct passphrase *other = passphrase.otherwise;
         other && (error == -EKEYREJECTED || error == -EBADMSG); other = other->otherwise)
        error = try_spelling(volume, headers, tables, *other, NULL) ? error : 0;
    if (error == -EBADMSG && keycopies_check_any(tables, NULL) == 0)
        errmsg_write(why,
                     "every backend's header is damaged or gone, and key 1 with it; give an added "
                     "passphrase or a recovery key, or restore one header file from a backup");
    if (error == -EKEYREJECTED && are_all_vacant(headers) && !headers->unread.text[0]) {
        struct errmsg reason;
        const int lack = keycopies_check_any(tables, &reason);
        if (lack)
            error = errmsg_set(why, lack, "the volume has no key 1, and %s", reason.text);
    }
    keycopies_free(tables);
    return error;
}

int unlock_volume(struct volume *volume, const struct listing listings[NODES_MAX],
                  struct passphrase passphrase, struct errmsg *why)
{
    struct header_copies *headers = mem_zeroed(1, sizeof *headers);
    int error;

    headers->noted = folder_notes_load_keys(volume->folder).generation;
    gather(volume, listings, true, headers);
    gather(volume, listings, false, headers);
    if (!headers->count) {
        struct header_copy *only = headers->all;
        only->file = header_by_vote(headers->damaged, headers->damaged_count, &only->header);
        headers->count = only->file != NULL;
    }
    blobs_drop(headers->damaged, headers->damaged_count);
    if (2 * headers->too_new > nodeset_count(volume->members->up))
        error = errmsg_set(why, -EPROTONOSUPPORT, "%s", headers->too_new_why.text);
    else
        error = try_passphrase(volume, headers, listings, passphrase, why);

    const struct scheme *real = &volume->members->header.scheme;
    if (!error && !scheme_equal(real, &volume->scheme))
        error = errmsg_set(why, -EBADMSG,
                           "%s/config disagrees with the backends; set code = %s, n = %u, k = %u, "
                           "r = %u, p = %u and collusion = %u there",
                           volume->folder->path, code_name(real->code.kind), real->code.n,
                           real->code.k, real->code.r, real->p, real->collusion);
    volume->keyed = !error;
    for (size_t i = 0; i < headers->count; i++)
        blob_drop(headers->all[i].file);
    free(headers);
    return error;
}

static bool has_key_files_of(const struct listing *listing, const struct listing *other)
{
    for (size_t i = 0; i < other->count; i++) {
        const char *name = other->files[i].name;
        if (name_starts(name, NAME_HEADER) && !listing_find(listing, name))
            return false;
    }
    return true;
}

bool unlock_same_files(const struct listing *a, const struct listing *b)
{
    return has_key_files_of(a, b) && has_key_files_of(b, a);
}

void unlock_adopt(struct volume *volume, const struct header *header, const struct keyring *keyring)
{
    volume->members->header = *header;
    volume->keyring = *keyring;
    volume->keyed = true;
}

static void name_present(const struct volume *volume, unsigned index, char name[NAME_SIZE])
{
    struct header_label label = volume->members->header.label;
    label.index = index;
    header_name(&label, name);
}

nodeset unlock_write_headers(struct volume *volume, nodeset nodes)
{
    const uint64_t tick = volume->tick;
    struct batch *batch = batch_new();

    NODESET_EACH (i, nodes) {
        struct request request =
            request_for(OP_PUT, "", header_encode(&volume->members->header, i, &volume->keyring));
        name_present(volume, i, request.name);
        if (nodeset_has(volume->members->up, i))
            memcpy(request.anchor, volume->members->all[i].anchor, NAME_SIZE);
        batch_add(batch, i, volume->members->all[i].node, &request);
        blob_drop(request.body);
    }
    core_unlock(volume);
    nodeset done = batch_wait(batch, NODES_MAX, volume->options.timeout);
    core_lock(volume);

    done = members_steady(volume, done, tick);
    NODESET_EACH (i, nodes) {
        struct member *member = &volume->members->all[i];
        member->setup_error = nodeset_has(volume->members->up, i) ? 0 : batch_error(batch, i);
        if (nodeset_has(done, i))
            name_present(volume, i, member->anchor);
        else if (batch_error(batch, i))
            errmsg_write(&member->trouble, "%s", batch_message(batch, i));
    }
    batch_free(batch);
    return keycopies_write(volume, done);
}

/* One that no quorum was seen to hold may be a clone's, or be left by a change that failed. */
static bool guards_table(const struct volume *volume)
{
    const struct keys *keys = &volume->members->keys;

    return volume->options.mounted && !volume->options.read_only && keys->table.revision &&
           (keys->table.revision == keys->noted.revision ||
            header_is_vacant(&volume->members->header));
}

static bool is_table_gone(const struct volume *volume)
{
    NODESET_EACH (i, volume->members->up) {
        const enum table_health health = volume->members->all[i].table;
        if (health != TABLE_LACKING && health != TABLE_DAMAGED)
            return false;
    }
    return volume->members->up && guards_table(volume);
}

bool unlock_needs_table(const struct volume *volume)
{
    return volume->members->keys.opened > KEY_FIRST;
}

void unlock_look_for_table(struct volume *volume)
{
    if (guards_table(volume) && !keycopies_is_held(volume))
        survey_run(volume, volume->members->up, NULL);
}

bool unlock_is_key_gone(const struct volume *volume)
{
    if (is_table_gone(volume))
        return true;
    NODESET_EACH (i, volume->members->up) {
        if (volume->members->all[i].header != HEADER_GONE &&
            volume->members->all[i].header != HEADER_DAMAGED)
            return false;
    }
    return volume->members->up != 0;
}

void unlock_restore_key(struct volume *volume)
{
    if (unlock_is_key_gone(volume) && !volume->options.read_only && !volume->members->overtaken)
        survey_run(volume,
                   unlock_write_headers(volume, volume->members->up & ~volume->members->diverged),
                   NULL);
}

/*
 * Ours could be a clone's keys, or ones that have been replaced. So every backend must be heard,
 * and none may have others. A damaged table shows nothing, so a quorum must have been seen to hold
 * ours.
 */
static bool are_keys_undisputed(const struct volume *volume)
{
    const struct keys *keys = &volume->members->keys;

    NODESET_EACH (i, members_all(volume)) {
        const enum header_health health = volume->members->all[i].header;
        if (!nodeset_has(volume->members->up, i) || health == HEADER_OUTDATED ||
            health == HEADER_UNREADABLE)
            return false;
    }
    return !keycopies_rivals(volume) && keys->table.revision == keys->noted.revision;
}

void unlock_mend_headers(struct volume *volume)
{
    nodeset damaged = 0;

    NODESET_EACH (i, members_writable(volume)) {
        const struct member *member = &volume->members->all[i];
        char name[NAME_SIZE];
        name_present(volume, i, name);
        if (member->header == HEADER_DAMAGED && strcmp(member->anchor, name) == 0)
            damaged |= nodeset_of(i);
    }
    if (damaged && are_keys_undisputed(volume) && !volume->members->overtaken)
        survey_run(volume, unlock_write_headers(volume, damaged), NULL);
}

static bool is_older(const char *name, unsigned node, void *context)
{
    const struct volume *volume = context;
    struct header_label label;
    const uint64_t revision = keytable_parse_name(volume->keyring.id, name);

    (void)node;
    if (revision)
        return revision < volume->members->keys.table.revision;
    return header_parse_name(name, &label) &&
           label.generation < volume->members->header.label.generation;
}

nodeset unlock_remove_headers(struct volume *volume, nodeset nodes)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    nodeset listed = members_list(volume, nodes, listings);
    nodeset done = members_remove(volume, listed, listings, "", is_older, volume);

    NODESET_EACH (i, done)
        volume->members->all[i].header = HEADER_GOOD;
    listings_clear(listings, listed);
    free(listings);
    return done;
}
