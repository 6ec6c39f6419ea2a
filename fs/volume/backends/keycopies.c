#include "fs/volume/backends/keycopies.h"

#include "fs/volume/backends/member_table.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

struct copy {
    unsigned node;
    uint64_t revision; /* by its name */
    bool oldest;       /* of its backend */
    bool unread;
    struct blob *file; /* NULL unless it decodes to `table` */
    struct keytable table;
};

struct keycopies {
    struct keys_note noted;
    size_t count;
    struct copy all[2 * NODES_MAX];
};

static uint64_t newest_in(const uint8_t id[VOLUME_ID_SIZE], const struct listing *listing)
{
    uint64_t revision = 0;
    for (size_t i = listing->count; i-- && !revision;)
        revision = keytable_parse_name(id, listing->files[i].name);
    return revision;
}

static void fetch(struct volume *volume, const struct listing *listings, bool oldest,
                  struct keycopies *copies)
{
    const uint8_t *id = volume->folder->config.id;
    uint64_t revisions[NODES_MAX] = {0};
    struct batch *batch = batch_new();

    NODESET_EACH (i, volume->members->up) {
        struct request request = {.op = OP_GET, .reply_size = KEYTABLE_SIZE_MAX};
        const uint64_t first = keytable_oldest_in(id, &listings[i]);
        revisions[i] = oldest ? first : newest_in(id, &listings[i]);
        keytable_name(id, revisions[i], request.name);
        if (first && (oldest || revisions[i] != first))
            batch_add(batch, i, volume->members->all[i].node, &request);
    }
    const nodeset done = batch_wait(batch, volume->scheme.code.k, volume->options.timeout);
    NODESET_EACH (i, batch_members(batch)) {
        struct copy *copy = &copies->all[copies->count++];
        *copy = (struct copy){.node = i, .revision = revisions[i], .oldest = oldest};
        if (!nodeset_has(done, i))
            copy->unread = batch_error(batch, i) != -EBADMSG;
        else if (keytable_decode(batch_reply(batch, i), &copy->table) &&
                 copy->table.revision == copy->revision)
            copy->file = blob_hold(batch_reply(batch, i));
    }
    batch_free(batch);
}

struct keycopies *keycopies_fetch(struct volume *volume, const struct listing listings[NODES_MAX])
{
    struct keycopies *copies = mem_zeroed(1, sizeof *copies);

    copies->noted = folder_notes_load_keys(volume->folder);
    fetch(volume, listings, true, copies);
    fetch(volume, listings, false, copies);
    return copies;
}

void keycopies_free(struct keycopies *copies)
{
    for (size_t i = 0; i < copies->count; i++)
        blob_drop(copies->all[i].file);
    free(copies);
}

/* The copies that the holder of the key wrote. */
struct genuine {
    size_t count;
    const struct copy *all[2 * NODES_MAX];
};

static void find_genuine(const struct volume *volume, const struct keycopies *copies,
                         struct genuine *genuine)
{
    genuine->count = 0;
    for (const struct copy *copy = copies->all; copy < copies->all + copies->count; copy++) {
        if (copy->file && keytable_matches(&copy->table, &volume->keyring, copy->file))
            genuine->all[genuine->count++] = copy;
    }
}

/* By the rules in keycopies.h. `noted` is the revision that the volume folder saw on a quorum. */
static bool is_superseded(const struct volume *volume, const struct genuine *genuine,
                          uint64_t noted, uint64_t revision)
{
    nodeset unchanged = 0;
    nodeset changed = 0;
    bool finished = false;

    for (size_t i = 0; i < genuine->count; i++) {
        const struct copy *other = genuine->all[i];
        if (other->revision > revision) {
            if (other->revision == noted)
                return true;
            changed |= nodeset_of(other->node);
            finished |= other->oldest;
        } else {
            unchanged |= nodeset_of(other->node);
        }
    }
    return finished && !scheme_rules_out_quorum(&volume->scheme, unchanged & ~changed);
}

/*
 * Takes the oldest table that still counts and has `slot`, so that no repair completes a change
 * that the user believes has failed. `slot` is NULL for the header's passphrase. Returns false if
 * the slot has been removed. With every table damaged, a slot that still works is better than none.
 */
static bool choose(struct volume *volume, const struct keycopies *copies,
                   const struct key_slot *slot)
{
    struct keys *keys = &volume->members->keys;
    const struct copy *best = NULL;
    struct genuine genuine;

    find_genuine(volume, copies, &genuine);
    *keys = (struct keys){.opened = slot ? slot->info.number : KEY_FIRST,
                          .noted = copies->noted,
                          .last_number = copies->noted.last_number};
    for (size_t i = 0; i < genuine.count; i++) {
        const struct copy *copy = genuine.all[i];
        keys->newest = MAX(keys->newest, copy->revision);
        keys->last_number = MAX(keys->last_number, copy->table.last_number);
        if ((!best || copy->revision < best->revision) &&
            (!slot || keytable_holds(&copy->table, slot)) &&
            !is_superseded(volume, &genuine, copies->noted.revision, copy->revision))
            best = copy;
    }
    for (const struct copy *copy = copies->all; copy < copies->all + copies->count; copy++)
        keys->unread |= copy->unread && copy->revision > keys->newest ? nodeset_of(copy->node) : 0;
    if (best)
        keys->table = best->table;
    keys->all_unsound = copies->count && !genuine.count && !keys->unread;
    return best || !genuine.count;
}

static bool was_tried(const struct keycopies *copies, const struct copy *until,
                      const struct key_slot *slot)
{
    for (const struct copy *copy = copies->all; copy < until; copy++) {
        if (copy->file && keytable_holds(&copy->table, slot))
            return true;
    }
    return false;
}

int keycopies_unlock(struct volume *volume, const struct keycopies *copies,
                     struct passphrase passphrase, struct errmsg *why)
{
    int result = -EKEYREJECTED;

    memcpy(volume->keyring.id, volume->folder->config.id, VOLUME_ID_SIZE);
    for (const struct copy *copy = copies->all; copy < copies->all + copies->count; copy++) {
        for (unsigned i = 0; copy->file && i < copy->table.count; i++) {
            const struct key_slot *slot = &copy->table.slots[i];
            struct errmsg reason;
            if (was_tried(copies, copy, slot))
                continue;
            const int error = keytable_unwrap(slot, passphrase, &volume->keyring, &reason);
            if (!error && choose(volume, copies, slot))
                return 0;
            if (!error)
                errmsg_write(why, "wrong passphrase: it has been changed or removed");
            else if (error != -EKEYREJECTED)
                result = errmsg_set(why, error, "%s", reason.text);
        }
    }
    return result;
}

void keycopies_adopt(struct volume *volume, const struct keycopies *copies)
{
    choose(volume, copies, NULL);
}

bool keycopies_is_held(struct volume *volume)
{
    const struct keytable table = volume->members->keys.table;
    struct request request = {.op = OP_GET, .reply_size = KEYTABLE_SIZE_MAX};
    struct batch *batch = batch_new();
    bool held = false;

    keytable_name(volume->keyring.id, table.revision, request.name);
    NODESET_EACH (i, volume->members->up)
        batch_add(batch, i, volume->members->all[i].node, &request);
    core_unlock(volume);
    const nodeset done = batch_wait(batch, 1, volume->options.timeout);
    core_lock(volume);

    NODESET_EACH (i, done)
        held = held || keytable_matches(&table, &volume->keyring, batch_reply(batch, i));
    batch_free(batch);
    return held;
}

int keycopies_check_any(const struct keycopies *copies, struct errmsg *why)
{
    nodeset unread = 0;

    for (const struct copy *copy = copies->all; copy < copies->all + copies->count; copy++) {
        if (copy->file)
            return 0;
        unread |= copy->unread ? nodeset_of(copy->node) : 0;
    }
    if (unread)
        return errmsg_set(
            why, -EIO,
            "the table of the other keys cannot be read on %s; make it readable, and try again",
            backend_names(unread).text);
    return errmsg_set(why, -EBADMSG,
                      "the table of the other keys is damaged or gone on every backend that is up; "
                      "restore one backend's header files from a backup");
}

nodeset keycopies_rivals(const struct volume *volume)
{
    nodeset rivals = 0;
    NODESET_EACH (i, volume->members->up)
        rivals |= volume->members->all[i].table == TABLE_RIVAL ? nodeset_of(i) : 0;
    return rivals;
}

static struct errmsg list_numbers(const struct keytable *table)
{
    struct errmsg list = {""};
    for (unsigned i = 0; i < table->count; i++)
        errmsg_write(&list, "%s%s%u", list.text, i ? ", " : "", table->slots[i].info.number);
    return table->count ? list : (struct errmsg){"none"};
}

bool keycopies_are_in_doubt(const struct volume *volume, struct errmsg *why)
{
    const struct keys *keys = &volume->members->keys;
    const nodeset rivals = keycopies_rivals(volume);

    if (rivals & keys->unread)
        return errmsg_set(why, true,
                          "the newest table of keys cannot be read on %s; make it readable",
                          backend_names(keys->unread).text);
    if (rivals)
        return errmsg_set(
            why, true,
            "there are two tables of added keys, and both open the volume: an older one (keys: "
            "%s), "
            "and a newer one (keys: %s) on %s, too few to tell it from a clone's. Keep the newer "
            "with mpirfs repair and a key that only it has, or the older with mpirfs repair "
            "--discard-fork; keys that only the other has are then lost",
            list_numbers(&keys->table).text, list_numbers(&keys->rival).text,
            backend_names(rivals).text);
    if (keys->noted.revision > keys->table.revision || (keys->all_unsound && !keys->table.revision))
        return errmsg_set(why, true,
                          "the newest table of added keys is damaged or gone on every backend that "
                          "is up, so a passphrase or recovery key may no longer work; restore one "
                          "from a backup, or see mpirfs key list and make new ones with mpirfs key "
                          "add");
    return false;
}

void keycopies_note(struct volume *volume)
{
    struct keys *keys = &volume->members->keys;

    keys->noted.revision = MAX(keys->noted.revision, keys->table.revision);
    keys->noted.generation = MAX(keys->noted.generation, volume->members->header.label.generation);
    keys->noted.last_number = MAX(keys->last_number, keys->table.last_number);
    folder_notes_save_keys(volume->folder, keys->noted);
}

void keycopies_review(struct volume *volume)
{
    struct errmsg doubt;
    nodeset holders = 0;

    NODESET_EACH (i, volume->members->up)
        holders |= volume->members->all[i].header == HEADER_GOOD ? nodeset_of(i) : 0;
    if (members_are_quorum(volume, holders)) {
        if (volume->options.accept_rollback && !volume->options.read_only)
            volume->members->keys.noted = (struct keys_note){0};
        keycopies_note(volume);
    }
    if (keycopies_are_in_doubt(volume, &doubt))
        core_log(volume, LOG_CRIT, "%s", doubt.text);
}

nodeset keycopies_write(struct volume *volume, nodeset nodes)
{
    const struct keytable *table = &volume->members->keys.table;
    const uint64_t tick = volume->tick;

    nodes &= ~keycopies_rivals(volume);
    if (!table->revision || !nodes)
        return nodes;
    struct request request = request_for(OP_PUT, "", keytable_encode(table, &volume->keyring));
    struct batch *batch = batch_new();

    keytable_name(volume->keyring.id, table->revision, request.name);
    NODESET_EACH (i, nodes) {
        memcpy(request.anchor, volume->members->all[i].anchor, NAME_SIZE);
        batch_add(batch, i, volume->members->all[i].node, &request);
    }
    blob_drop(request.body);
    core_unlock(volume);
    const nodeset done = batch_wait(batch, NODES_MAX, volume->options.timeout);
    core_lock(volume);

    NODESET_EACH (i, members_steady(volume, nodes & ~done, tick))
        errmsg_write(&volume->members->all[i].trouble, "%s", batch_message(batch, i));
    NODESET_EACH (i, members_steady(volume, done, tick))
        volume->members->all[i].table = TABLE_GOOD;
    batch_free(batch);
    return members_steady(volume, done, tick);
}
