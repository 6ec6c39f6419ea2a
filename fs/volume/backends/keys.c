#include "fs/volume/backends/keys.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/member_table.h"
#include "fs/volume/backends/unlock.h"

#include <stdlib.h>
#include <sys/param.h>

static struct key_slot *find_slot(struct keytable *table, unsigned number)
{
    for (unsigned i = 0; i < table->count; i++) {
        if (table->slots[i].info.number == number)
            return &table->slots[i];
    }
    return NULL;
}

void keys_list(struct volume *volume, struct key_list *list)
{
    core_lock(volume);
    *list = (struct key_list){.opened = volume->members->keys.opened};
    if (!header_is_vacant(&volume->members->header))
        list->keys[list->count++] =
            (struct key_info){KEY_FIRST, KEY_PASSPHRASE, volume->members->header.kdf_cost};
    for (unsigned i = 0; i < volume->members->keys.table.count; i++)
        list->keys[list->count++] = volume->members->keys.table.slots[i].info;
    core_unlock(volume);
}

/* A table that could not be read may hold passphrases that a new one would drop. */
static int check_readable(const struct volume *volume, struct errmsg *why)
{
    if (volume->members->keys.unread)
        return errmsg_set(
            why, -EIO,
            "the newest table of passphrases cannot be read on %s; make it readable, and try again",
            backend_names(volume->members->keys.unread).text);
    return members_refusal(volume, why);
}

/* So may a rival table, or a newer one that was seen on a backend that is away now. */
static int check_changeable(const struct volume *volume, struct errmsg *why)
{
    const struct keys *keys = &volume->members->keys;
    const nodeset away = members_unreachable(volume);

    int error = check_readable(volume, why);
    if (!error && keycopies_rivals(volume))
        error = errmsg_set(why, -EIO,
                           "the keys cannot be changed while there are two tables of them; choose "
                           "one first, as mpirfs check describes");
    if (!error && away && keys->noted.revision > keys->table.revision)
        error = errmsg_set(why, -EIO,
                           "the newest table of keys may be on %s; reconnect or replace what is "
                           "missing, and try again",
                           backend_names(away).text);
    return error;
}

/* The number of a key other than `except` that these very bytes open; or 0. */
static unsigned find_twin(const struct volume *volume, struct passphrase passphrase,
                          unsigned except)
{
    const struct keytable *table = &volume->members->keys.table;
    struct keyring scratch = volume->keyring;
    unsigned twin = 0;

    if (except != KEY_FIRST &&
        header_unwrap(&volume->members->header, passphrase, &scratch, NULL) == 0)
        twin = KEY_FIRST;
    for (const struct key_slot *slot = table->slots; !twin && slot < table->slots + table->count;
         slot++) {
        if (slot->info.number != except && keytable_unwrap(slot, passphrase, &scratch, NULL) == 0)
            twin = slot->info.number;
    }
    seal_wipe(&scratch, sizeof scratch);
    return twin;
}

/* With one passphrase in two places, changing or removing it would leave it working. */
static int check_unused(const struct volume *volume, struct passphrase passphrase, unsigned except,
                        struct errmsg *why)
{
    unsigned twin = 0;

    for (const struct passphrase *form = &passphrase; form && !twin; form = form->otherwise)
        twin = find_twin(volume, *form, except);
    if (twin)
        return errmsg_set(why, -EEXIST,
                          "the new passphrase opens the volume already, as key %u; choose another",
                          twin);
    return 0;
}

/* What is old goes only once a quorum has what is new. */
static int publish(struct volume *volume, nodeset *missed, struct errmsg *why)
{
    const nodeset written = unlock_write_headers(volume, members_writable(volume));

    if (nodeset_count(written) < scheme_quorum(&volume->scheme)) {
        const struct member *member =
            &volume->members->all[nodeset_next(members_writable(volume) & ~written, 0) % NODES_MAX];
        return errmsg_set(why, -EIO,
                          "too few backends took the change: %s; the old passphrase still works",
                          member->trouble.text);
    }
    *missed = members_all(volume) & ~unlock_remove_headers(volume, written);
    keycopies_note(volume);
    return 0;
}

/*
 * The revision is the time in milliseconds, unless a known one is higher. A mere count could repeat
 * that of an interrupted change, whose table lies on a backend that is away now.
 */
static int publish_table(struct volume *volume, const struct keytable *table, nodeset *missed,
                         struct errmsg *why)
{
    struct keys *keys = &volume->members->keys;
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    keys->newest = MAX(MAX(keys->newest, keys->noted.revision) + 1,
                       (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000);
    keys->table = *table;
    keys->table.revision = keys->newest;
    keys->table.last_number = keys->last_number = MAX(keys->last_number, table->last_number);
    return publish(volume, missed, why);
}

/*
 * The time in seconds, for the reason given at publish_table, and above any that an interrupted
 * change left in sight. A clock that would use up the field's 32 bits is ignored.
 */
static uint32_t next_generation(struct volume *volume)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed = members_list(volume, volume->members->up, listings);
    uint32_t highest =
        MAX(volume->members->header.label.generation, volume->members->keys.newest_generation);
    struct timespec now;

    highest = MAX(highest, volume->members->keys.noted.generation);
    clock_gettime(CLOCK_REALTIME, &now);
    if (now.tv_sec > highest && now.tv_sec < UINT32_MAX - UINT16_MAX)
        highest = (uint32_t)now.tv_sec - 1;
    NODESET_EACH (node, listed) {
        for (size_t i = 0; i < listings[node].count; i++) {
            struct header_label label;
            if (header_parse_name(listings[node].files[i].name, &label) &&
                label.generation == highest + 1)
                highest++;
        }
    }
    listings_clear(listings, listed);
    free(listings);
    return highest + 1;
}

/* Into the slot with the same number, or else a new one. */
static int put_slot(struct volume *volume, struct passphrase passphrase, struct key_info *info,
                    nodeset *missed, struct errmsg *why)
{
    struct keytable table = volume->members->keys.table;
    struct key_slot *slot = find_slot(&table, info->number);

    if (!slot && table.count == COUNT_OF(table.slots))
        return errmsg_set(why, -ENOSPC,
                          "the volume has %u added keys, which is the most; remove one first",
                          table.count);
    if (!slot) {
        slot = &table.slots[table.count++];
        info->number = table.last_number = MAX(volume->members->keys.last_number, KEY_FIRST) + 1;
    }
    info->made_at = time(NULL);
    info->kdf_cost = info->kdf_cost ? info->kdf_cost : volume->members->header.kdf_cost;
    slot->info = *info;
    int error = keytable_wrap(slot, &volume->keyring, passphrase, why);
    return error ? error : publish_table(volume, &table, missed, why);
}

int keys_add(struct volume *volume, struct passphrase passphrase, struct key_info *info,
             nodeset *missed, struct errmsg *why)
{
    core_lock(volume);
    info->number = 0;
    int error = check_changeable(volume, why);
    if (!error && info->kind == KEY_PASSPHRASE)
        error = check_unused(volume, passphrase, 0, why);
    if (!error)
        error = put_slot(volume, passphrase, info, missed, why);
    return core_leave(volume, error);
}

static int replace_first(struct volume *volume, struct passphrase passphrase, unsigned kdf_cost,
                         nodeset *missed, struct errmsg *why)
{
    struct header header = volume->members->header;

    header.kdf_cost = kdf_cost ? kdf_cost : header.kdf_cost;
    header.label.generation = next_generation(volume);
    int error = header_wrap(&header, &volume->keyring, passphrase, why);
    if (error)
        return error;
    volume->members->header = header;
    return publish(volume, missed, why);
}

int keys_replace(struct volume *volume, struct passphrase passphrase, unsigned kdf_cost,
                 nodeset *missed, struct errmsg *why)
{
    core_lock(volume);
    struct key_info info = {volume->members->keys.opened, KEY_PASSPHRASE, kdf_cost};
    const struct key_slot *old = find_slot(&volume->members->keys.table, info.number);

    if (!kdf_cost && old && old->info.kind == KEY_PASSPHRASE)
        info.kdf_cost = old->info.kdf_cost;
    int error = info.number == KEY_FIRST && !keycopies_rivals(volume)
                    ? members_refusal(volume, why)
                    : check_changeable(volume, why);
    if (!error)
        error = check_unused(volume, passphrase, info.number, why);
    if (!error)
        error = info.number == KEY_FIRST ? replace_first(volume, passphrase, kdf_cost, missed, why)
                                         : put_slot(volume, passphrase, &info, missed, why);
    return core_leave(volume, error);
}

/* The table is written anew first, since from then on everything depends on it. */
static int remove_first(struct volume *volume, nodeset *missed, struct errmsg *why)
{
    const struct keytable table = volume->members->keys.table;

    int error = publish_table(volume, &table, missed, why);
    if (error)
        return error;
    const uint32_t generation = next_generation(volume);
    volume->members->header.label.generation = generation;
    header_vacate(&volume->members->header);
    return publish(volume, missed, why);
}

int keys_remove(struct volume *volume, unsigned number, nodeset *missed, struct errmsg *why)
{
    core_lock(volume);
    struct keytable table = volume->members->keys.table;
    struct key_slot *slot = find_slot(&table, number);
    const bool has_first = !header_is_vacant(&volume->members->header);
    const unsigned others =
        slot ? table.count - 1 + (has_first && !volume->members->keys.first_is_leaving)
             : table.count;

    if (!slot && !(number == KEY_FIRST && has_first))
        return core_leave(
            volume, errmsg_set(why, -EDOM,
                               "there is no key %u; `mpirfs key list` shows the numbers", number));
    if (!others)
        return core_leave(
            volume,
            errmsg_set(
                why, -EPERM,
                "key %u is the last that surely opens the volume; add another before you remove it",
                number));
    int error = check_changeable(volume, why);
    if (!error && slot) {
        memmove(slot, slot + 1, (size_t)(&table.slots[--table.count] - slot) * sizeof *slot);
        error = publish_table(volume, &table, missed, why);
    } else if (!error) {
        error = remove_first(volume, missed, why);
    }
    return core_leave(volume, error);
}

int keys_discard_rivals(struct volume *volume, struct errmsg *why)
{
    struct keys *keys = &volume->members->keys;
    const struct keytable table = keys->table;
    const nodeset rivals = keycopies_rivals(volume);
    nodeset missed;

    if (!rivals)
        return 0;
    const int error = check_readable(volume, why);
    if (error)
        return error;
    NODESET_EACH (i, rivals)
        volume->members->all[i].table = TABLE_LACKING;
    keys->newest = MAX(keys->newest, keys->rival.revision);
    keys->last_number = MAX(keys->last_number, keys->rival.last_number);
    return publish_table(volume, &table, &missed, why);
}
