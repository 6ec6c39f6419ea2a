#include "fs/volume/keyless_status.h"

#include "fs/volume/assembly.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/format/folder_notes.h"
#include "fs/volume/format/keytable.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/upkeep/health.h"

#include <stdlib.h>
#include <sys/param.h>

/* A volume with no key, which is given the files that it should have in place of a catalog. */
struct keyless {
    struct volume *volume;
    struct listing listings[NODES_MAX];
    struct listing remembered;
    struct lineage lineage; /* of the remembered state */
    char *notes;
    nodeset forked;
    const char *head; /* the name of the last commit, or "" */
};

static const char *newest_link(const struct listing *listing)
{
    for (size_t i = listing->count; i--;) {
        if (stamp_parse_name(NULL, NAME_COMMIT, listing->files[i].name, &(struct stamp){0}))
            return listing->files[i].name;
    }
    return "";
}

static struct stamp stamp_of(const char *name)
{
    struct stamp stamp;
    return stamp_parse_name(NULL, NAME_COMMIT, name, &stamp) ? stamp : (struct stamp){0};
}

static nodeset listers(const struct keyless *keyless, const char *name)
{
    nodeset nodes = 0;
    NODESET_EACH (i, members_up(keyless->volume))
        nodes |= listing_find(&keyless->listings[i], name) ? nodeset_of(i) : 0;
    return nodes;
}

static void recall_forks(struct keyless *keyless)
{
    NODESET_EACH (node, members_up(keyless->volume)) {
        const struct listing *listing = &keyless->listings[node];
        for (size_t i = 0; keyless->notes[0] && i < listing->count; i++) {
            const char *name = listing->files[i].name;
            if (!stamp_of(name).ballot || !folder_notes_find(keyless->notes, NOTE_FORK, name))
                continue;
            keyless->forked |= nodeset_of(node);
            struct errmsg why;
            errmsg_write(&why, "it holds another history, %s, which `mpirfs check` describes",
                         commit_file_id(name).text);
            fork_presume(keyless->volume, node, true, why.text);
        }
    }
}

/* The newest commit, unless a quorum lacks it and this folder has not seen it. */
static const char *guess_head(const struct keyless *keyless)
{
    const struct volume *volume = keyless->volume;
    const char *remembered = newest_link(&keyless->remembered);
    const char *newest = "";
    const char *best = "";
    nodeset with_links = 0;

    NODESET_EACH (i, members_up(volume))
        with_links |= *newest_link(&keyless->listings[i]) ? nodeset_of(i) : 0;
    NODESET_EACH (i, with_links) {
        const bool forked = nodeset_has(keyless->forked, i) && with_links & ~keyless->forked;
        const char *name = forked ? remembered : newest_link(&keyless->listings[i]);
        const nodeset holders = listers(keyless, name);
        if (holders && strcmp(name, newest) > 0)
            newest = name;
        if (holders && strcmp(name, best) > 0 &&
            (!scheme_rules_out_quorum(&volume->scheme, with_links & ~holders) ||
             stamp_includes(volume->folder->seen, stamp_of(name))))
            best = name;
    }
    return *best && stamp_compare(stamp_of(best), volume->folder->seen) >= 0 ? best : newest;
}

/* The size that most of `nodes` give a file. */
static uint64_t commonest_size(const struct keyless *keyless, nodeset nodes, const char *name)
{
    uint64_t best = 0;
    unsigned lead = 0;

    NODESET_EACH (i, nodes) {
        const struct listing_file *file = listing_find(&keyless->listings[i], name);
        if (file && !lead)
            best = file->size;
        if (file)
            lead = file->size == best ? lead + 1 : lead - 1;
    }
    return best;
}

/* With nothing remembered of this commit, a backend should have all that any of its holders has. */
static struct listing guess_needed(const struct keyless *keyless)
{
    const nodeset holders = listers(keyless, keyless->head);
    struct listing needed = {0};

    NODESET_EACH (node, holders) {
        const struct listing *listing = &keyless->listings[node];
        const size_t sorted = needed.count;
        for (size_t i = 0; i < listing->count; i++) {
            const char *name = listing->files[i].name;
            if ((name_starts(name, NAME_SEGMENT) ||
                 (name_starts(name, NAME_COMMIT) && strcmp(name, keyless->head) <= 0)) &&
                !listing_find(&(struct listing){.count = sorted, .files = needed.files}, name))
                listing_add(&needed, name, commonest_size(keyless, holders, name));
        }
        listing_sort(&needed);
    }
    return needed;
}

static void expect(struct volume *volume, const struct listing *needed)
{
    for (const struct listing_file *file = needed->files; file < needed->files + needed->count;
         file++) {
        struct copies *copies;
        if (name_starts(file->name, NAME_COMMIT)) {
            copies = &chain_add(volume, &(struct chain_link){.stamp = stamp_of(file->name)}, false)
                          ->copies;
        } else {
            struct segment *segment =
                segments_add(volume, segments_count(volume) + 1, (uint8_t[SEGMENT_ID_SIZE]){0});
            segment->state = SEGMENT_STORED;
            segment->packed = true;
            copies = &segment->copies;
        }
        memcpy(copies->name, file->name, NAME_SIZE);
        copies->size = file->size;
    }
}

/* Only a key can tell a newer commit from a fork. Two ballots with one count are always a fork. */
static bool has_strange_link(const struct keyless *keyless, const struct listing *listing)
{
    const struct volume *volume = keyless->volume;
    const bool remembered =
        lineage_kinship(&keyless->lineage, stamp_of(keyless->head)) == KIN_ANCESTOR;

    for (size_t i = 0; i < listing->count; i++) {
        const struct stamp stamp = stamp_of(listing->files[i].name);
        if (stamp_compare(stamp, stamp_of(keyless->head)) > 0)
            return true;
        if (remembered && stamp.ballot && lineage_kinship(&keyless->lineage, stamp) == KIN_STRANGER)
            return true;
        for (size_t j = 0; stamp.ballot && j < chain_length(volume); j++) {
            const struct stamp ours = chain_links(volume)[j].stamp;
            if (stamp_count(stamp) == stamp_count(ours) && stamp.ballot != ours.ballot)
                return true;
        }
    }
    return false;
}

static void compare(struct keyless *keyless)
{
    struct volume *volume = keyless->volume;

    NODESET_EACH (i, members_up(volume)) {
        inventory_compare(volume, i, &keyless->listings[i], volume->tick);
        if (!nodeset_has(keyless->forked, i) && has_strange_link(keyless, &keyless->listings[i]))
            fork_presume(
                volume, i, false,
                "it has a commit that is not the others'; only the passphrase can tell whose");
    }
}

/* Of the headers or the key tables on each backend; 0 for none. */
struct generations {
    uint64_t oldest[NODES_MAX], newest[NODES_MAX];
};

/* They come in order. */
static void note_generation(struct generations *all, unsigned node, uint64_t generation)
{
    all->oldest[node] = all->oldest[node] ? all->oldest[node] : generation;
    all->newest[node] = MAX(all->newest[node], generation);
}

/*
 * A generation counts once some backend has nothing older: before that, passwd may be given up. If
 * no quorum can have it, it is a copy's, and those that have it are the odd ones, unless it is
 * the one that the volume folder has `noted`.
 */
static nodeset out_of_step(const struct volume *volume, const struct generations *all,
                           uint64_t noted)
{
    uint64_t present = 0;
    nodeset behind = 0;
    nodeset lacking = 0;

    NODESET_EACH (node, members_up(volume))
        present = MAX(present, all->oldest[node]);
    NODESET_EACH (node, members_up(volume)) {
        behind |= all->oldest[node] < present ? nodeset_of(node) : 0;
        lacking |= all->newest[node] && all->newest[node] < present ? nodeset_of(node) : 0;
    }
    return present != noted && scheme_rules_out_quorum(&volume->scheme, lacking)
               ? members_up(volume) & ~behind
               : behind;
}

static void guess_headers(struct volume *volume, const struct listing *listings)
{
    struct generations headers = {0};
    struct generations tables = {0};
    const struct keys_note noted = folder_notes_load_keys(volume->folder);
    nodeset behind = 0;

    NODESET_EACH (node, members_up(volume)) {
        for (size_t i = 0; i < listings[node].count; i++) {
            const char *name = listings[node].files[i].name;
            struct header_label label;
            if (header_parse_name(name, &label))
                note_generation(&headers, node, label.generation);
            note_generation(&tables, node, keytable_parse_name(volume->folder->config.id, name));
        }
        behind |= tables.newest[node] < noted.revision ? nodeset_of(node) : 0;
    }
    members_presume_outdated(volume, behind | out_of_step(volume, &headers, noted.generation) |
                                         out_of_step(volume, &tables, noted.revision));
}

static bool is_chain_readable(const struct volume *volume)
{
    for (size_t i = 0; i < chain_length(volume); i++) {
        if (!chain_links(volume)[i].copies.held && chain_links(volume)[i].copies.unreadable)
            return false;
    }
    return true;
}

/* A ballot with the count of the last one seen, but another's, is from a copy of the backends. */
static bool is_rolled_back(const struct keyless *keyless)
{
    const struct stamp seen = keyless->volume->folder->seen;
    const struct volume *volume = keyless->volume;
    bool foreign = false;

    for (size_t i = 0; i < chain_length(volume); i++) {
        const struct stamp stamp = chain_links(volume)[i].stamp;
        if (stamp_includes(stamp, seen))
            return false;
        foreign |= stamp_count(stamp) == stamp_count(seen);
    }
    return stamp_compare(stamp_of(keyless->head), seen) < 0 ||
           !(listers(keyless, keyless->head) & ~keyless->forked) ||
           (foreign && !members_diverged(keyless->volume) &&
            listers(keyless, keyless->head) == members_up(keyless->volume));
}

/* As it is after another client has written, but also after a restore from a fork. */
static bool has_left_seen(const struct keyless *keyless)
{
    const struct stamp seen = keyless->volume->folder->seen;
    const struct volume *volume = keyless->volume;

    for (size_t i = 0; i < chain_length(volume); i++) {
        if (stamp_includes(chain_links(volume)[i].stamp, seen))
            return false;
    }
    return seen.ballot;
}

static void judge_history(const struct keyless *keyless, struct status *status)
{
    struct errmsg *why = &status->detail;
    char fingerprint[NAME_SIZE];

    folder_notes_fingerprint(keyless->listings, members_up(keyless->volume), fingerprint);
    if (!why->text[0] && has_left_seen(keyless))
        errmsg_write(why,
                     "another client has written since the last commit seen here; only `mpirfs "
                     "check` can tell whether it built on that");
    if (!*keyless->head)
        errmsg_write(why, "no backend has a commit, so the list of files is missing");
    else if (!is_chain_readable(keyless->volume))
        errmsg_write(why, "the list of files cannot be read on any backend");
    else if (folder_notes_find(keyless->notes, NOTE_UNDECIDED, fingerprint))
        status->undecided =
            errmsg_set(why, true,
                       "the backends hold different histories, and nothing says which "
                       "is the right one; `mpirfs check` describes them");
    else if (folder_notes_find(keyless->notes, NOTE_ROLLBACK, fingerprint))
        status->rolled_back =
            errmsg_set(why, true,
                       "the last commit is gone or damaged: the backends were rolled "
                       "back, or those with newer data are missing; `mpirfs check` "
                       "says what would be lost");
    else if (is_rolled_back(keyless))
        status->rolled_back = errmsg_set(why, true,
                                         "the backends lack the last commit seen here: they were "
                                         "rolled back, or those with newer data are missing");
    else
        return;
    status->state = VOLUME_UNAVAILABLE;
}

void keyless_status(struct folder *folder, const struct volume_options *options,
                    struct status *status)
{
    struct keyless *keyless = mem_zeroed(1, sizeof *keyless);
    struct volume *volume = keyless->volume = assembly_new(folder, options);

    keyless->remembered = folder_notes_load_needed(folder);
    keyless->lineage = folder_notes_load_lineage(folder);
    keyless->notes = folder_notes_load(folder);
    core_lock(volume);
    const nodeset found = survey_run(volume, members_all(volume), keyless->listings);
    recall_forks(keyless);
    keyless->head = guess_head(keyless);

    const bool remembered =
        *keyless->head && strcmp(keyless->head, newest_link(&keyless->remembered)) == 0;
    struct listing guessed = remembered ? (struct listing){0} : guess_needed(keyless);
    expect(volume, remembered ? &keyless->remembered : &guessed);
    guess_headers(volume, keyless->listings);
    compare(keyless);
    health_describe(volume, status);
    if (status->state != VOLUME_UNAVAILABLE)
        judge_history(keyless, status);
    core_unlock(volume);

    assembly_free(volume);
    listing_clear(&guessed);
    listing_clear(&keyless->remembered);
    lineage_clear(&keyless->lineage);
    listings_clear(keyless->listings, found);
    free(keyless->notes);
    free(keyless);
}
