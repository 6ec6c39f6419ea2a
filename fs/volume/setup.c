#include "fs/volume/setup.h"

#include "fs/volume/assembly.h"
#include "fs/volume/backends/candidate.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/log/inode.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/volume.h"

#include <stdlib.h>
#include <unistd.h>

/* A folder that is not on disk yet, and the places that were named for it. */
struct draft {
    struct folder *folder;
    unsigned count;
    struct candidate candidates[NODES_MAX];
};

static void close_draft(struct draft *draft)
{
    candidates_close(draft->candidates, draft->count);
    folder_close(draft->folder);
    free(draft);
}

/*
 * `chosen` is the history that the user named, or zero. That is written too: the folder may have
 * served another volume, whose last commit would pass for a rollback.
 */
static int save_new_folder(struct folder *folder, struct stamp chosen, struct errmsg *why)
{
    int error = folder_save_config(folder, why);
    if (!error) {
        folder_save_resumed(folder, chosen);
        folder_save_seen(folder, chosen, true);
    }
    return error;
}

/* With no locations, makes up `count` inside the folder. Close the draft after a failure too. */
static int open_draft(const struct setup *setup, unsigned count, struct draft **result,
                      struct errmsg *why)
{
    const struct transport *transport = &setup->options.transport;
    struct draft *draft = *result = mem_zeroed(1, sizeof *draft);
    char *locations[NODES_MAX];

    if (count > NODES_MAX)
        return errmsg_set(why, -EDOM, "a volume has at most %d backends", NODES_MAX);
    int error = folder_new(setup->path, &draft->folder, why);
    if (error)
        return error;
    draft->folder->config.rsh = transport->rsh ? mem_string(transport->rsh) : NULL;
    draft->folder->config.remote_path =
        transport->remote_path ? mem_string(transport->remote_path) : NULL;

    for (unsigned i = 0; i < count; i++)
        locations[i] = setup->count ? mem_string(setup->locations[i])
                                    : mem_format("%s/backends/%u", draft->folder->path, i);
    draft->count = count;
    error = candidates_open(draft->candidates, (const char *const *)locations, count,
                            &setup->options, why);
    for (unsigned i = 0; i < count; i++)
        free(locations[i]);
    return error;
}

static int check_vacant(const struct draft *draft, struct errmsg *why)
{
    for (const struct candidate *candidate = draft->candidates;
         candidate < draft->candidates + draft->count; candidate++) {
        if (candidate_is(candidate, draft->folder->path))
            return errmsg_set(why, -EDOM, "%s cannot be both the volume folder and a backend",
                              candidate->location);
        if (candidate->error)
            return errmsg_set(why, -EIO, "cannot use %s: %s", candidate->location,
                              candidate->why.text);
        if (!listing_is_empty(&candidate->listing))
            return errmsg_set(
                why, -ENOTEMPTY, "the backend %s is not empty; %s", candidate->location,
                candidate->listing.count ? "if it belongs to a volume whose folder is lost, "
                                           "`mpirfs attach` gets that back"
                                         : "choose an empty or a new directory");
    }
    return 0;
}

static int open_vacant(const struct setup *setup, const struct scheme *scheme, struct draft **draft,
                       struct errmsg *why)
{
    int error = open_draft(setup, setup->count ? setup->count : scheme->code.n, draft, why);
    if (!error && (*draft)->count != scheme->code.n)
        error = errmsg_set(why, -EDOM, "n is %u, but %u backends are given", scheme->code.n,
                           setup->count);
    return error ? error : check_vacant(*draft, why);
}

int setup_check(const struct setup *setup, const struct scheme *scheme, struct errmsg *why)
{
    struct draft *draft = NULL;
    int error = open_vacant(setup, scheme, &draft, why);
    close_draft(draft);
    return error;
}

static int first_refusal(const struct volume *volume, nodeset done, struct errmsg *why)
{
    const unsigned index = nodeset_next(members_all(volume) & ~done, 0);
    if (index == NODES_MAX)
        return 0;
    return errmsg_set(why, -EIO, "cannot write to %s: %s", members_at(volume, index)->location,
                      members_at(volume, index)->trouble.text);
}

static int write_first_commit(struct volume *volume, struct errmsg *why)
{
    struct inode root = {.ino = INODE_ROOT,
                         .mode = S_IFDIR | 0755,
                         .uid = getuid(),
                         .gid = getgid(),
                         .nlink = 2,
                         .size = 4096,
                         .allocated = 4096,
                         .parent = INODE_ROOT};

    root.atime = root.mtime = root.ctime = inode_now();
    volume->catalog = catalog_new();
    catalog_track(volume->catalog);
    chain_note_commit(volume, (struct stamp){0});
    commit_init(volume);
    inode_rows_save(volume->catalog, &root);
    reserve_weigh(volume);
    int error = commit_now(volume, COMMIT_SNAPSHOT, why);
    if (!error)
        error = first_refusal(volume, chain_holders(volume), why);
    commit_sweep(volume);
    if (commit_is_fenced(volume))
        claim_give_up(volume);
    return error;
}

static bool is_anything(const char *name, unsigned node, void *context)
{
    (void)name, (void)node, (void)context;
    return true;
}

/* The header anchors each removal, so only backends that we have just made are emptied. */
static void undo(struct volume *volume)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed = survey_run(volume, members_all(volume), listings);

    members_remove(volume, listed, listings, "", is_anything, NULL);
    listings_clear(listings, listed);
    free(listings);
}

static int populate(struct volume *volume, struct errmsg *why)
{
    int error = first_refusal(volume, unlock_write_headers(volume, members_all(volume)), why);
    if (!error)
        error = first_refusal(volume, survey_run(volume, members_all(volume), NULL), why);
    if (!error)
        error = write_first_commit(volume, why);
    if (!error)
        error = save_new_folder(volume->folder, (struct stamp){0}, why);
    if (error)
        undo(volume);
    return error;
}

int setup_create(const struct setup *setup, const struct scheme *scheme, unsigned kdf_cost,
                 struct passphrase passphrase, struct errmsg *why)
{
    struct header header = {.label.generation = 1, .scheme = *scheme, .kdf_cost = kdf_cost};
    struct keyring keyring;
    struct draft *draft = NULL;

    seal_random(&keyring, sizeof keyring);
    memcpy(header.label.id, keyring.id, VOLUME_ID_SIZE);
    int error = open_vacant(setup, scheme, &draft, why);
    if (!error)
        error = header_wrap(&header, &keyring, passphrase, why);
    if (!error)
        error = candidates_create(draft->candidates, draft->count, &setup->options, why);
    if (!error) {
        memcpy(draft->folder->config.id, keyring.id, VOLUME_ID_SIZE);
        draft->folder->config.scheme = *scheme;
        for (unsigned i = 0; i < draft->count; i++)
            folder_set_location(draft->folder, i, draft->candidates[i].location);

        struct volume *volume = assembly_new(draft->folder, &setup->options);
        core_lock(volume);
        unlock_adopt(volume, &header, &keyring);
        error = core_leave(volume, populate(volume, why));
        assembly_free(volume);
    }
    seal_wipe(&keyring, sizeof keyring);
    close_draft(draft);
    return error;
}

static const char *find_label(const struct candidate *candidate, struct header_label *label)
{
    for (size_t i = 0; i < candidate->listing.count; i++) {
        if (header_parse_name(candidate->listing.files[i].name, label))
            return candidate->listing.files[i].name;
    }
    return NULL;
}

int setup_identify(const struct folder *folder, const struct setup *setup,
                   unsigned indexes[NODES_MAX], struct errmsg *why)
{
    const struct config *config = &folder->config;
    struct candidate *candidates = mem_zeroed(setup->count, sizeof *candidates);
    struct volume_options options = setup->options;
    struct transport *transport = &options.transport;

    transport->rsh = transport->rsh ? transport->rsh : config->rsh;
    transport->remote_path = transport->remote_path ? transport->remote_path : config->remote_path;
    int error = candidates_open(candidates, (const char *const *)setup->locations, setup->count,
                                &options, why);
    for (unsigned i = 0; !error && i < setup->count; i++) {
        struct header_label label;
        const bool ours = find_label(&candidates[i], &label) &&
                          memcmp(label.id, config->id, VOLUME_ID_SIZE) == 0 &&
                          label.index < config->scheme.code.n;
        indexes[i] = ours ? label.index : NODES_MAX;
        if (candidates[i].error)
            error = errmsg_set(why, -EIO, "cannot use %s: %s", candidates[i].location,
                               candidates[i].why.text);
    }
    candidates_close(candidates, setup->count);
    free(candidates);
    return error;
}

/* Takes the id and the code from the first header that can be read. The passphrase proves them. */
static int learn_identity(struct draft *draft, int64_t timeout, struct errmsg *why)
{
    int error = errmsg_set(why, -ENOMEDIUM, "none of these backends holds a volume");
    struct blob *files[NODES_MAX];
    size_t count = 0;
    struct header header;

    for (const struct candidate *candidate = draft->candidates;
         error && candidate < draft->candidates + draft->count; candidate++) {
        const char *name = find_label(candidate, &header.label);
        if (candidate->error && error == -ENOMEDIUM)
            error = errmsg_set(why, -EIO, "cannot use %s: %s", candidate->location,
                               candidate->why.text);
        if (!name)
            continue;
        struct request request = request_for(OP_GET, name, NULL);
        error = node_call(candidate->node, &request, timeout, &files[count], why);
        if (!error)
            error = header_decode(files[count++], &header, why);
        if (error)
            errmsg_write(why, "cannot use %s: %s", candidate->location, why->text);
    }
    struct blob *mended = error ? header_by_vote(files, count, &header) : NULL;
    if (!error || mended) {
        memcpy(draft->folder->config.id, header.label.id, VOLUME_ID_SIZE);
        draft->folder->config.scheme = header.scheme;
        error = 0;
    }
    blob_drop(mended);
    blobs_drop(files, count);
    return error;
}

/*
 * Candidates with no header, such as an emptied or unreachable one, take the indexes that are left.
 */
static int assign_indexes(struct draft *draft, struct errmsg *why)
{
    const struct config *config = &draft->folder->config;
    const unsigned n = config->scheme.code.n;

    for (int nameless = 0; nameless <= 1; nameless++) {
        for (const struct candidate *candidate = draft->candidates;
             candidate < draft->candidates + draft->count; candidate++) {
            struct header_label label = {0};
            if ((find_label(candidate, &label) == NULL) != nameless)
                continue;
            while (nameless && label.index < n && config->locations[label.index])
                label.index++;
            if (!nameless && memcmp(label.id, config->id, VOLUME_ID_SIZE) != 0)
                return errmsg_set(
                    why, -EINVAL,
                    "%s belongs to another volume than the backends before it; leave it out",
                    candidate->location);
            if (label.index >= n || config->locations[label.index])
                return errmsg_set(
                    why, -EDOM, "%s is one backend too many, or a second copy of one; leave it out",
                    candidate->location);
            folder_set_location(draft->folder, label.index, candidate->location);
        }
    }
    return 0;
}

int setup_attach(const struct setup *setup, struct passphrase passphrase, struct errmsg *why)
{
    struct volume_options options = setup->options;
    struct volume *volume = NULL;
    struct draft *draft = NULL;
    struct stamp chosen = {0};

    options.read_only = true;
    options.mounted = false;
    int error = open_draft(setup, setup->count, &draft, why);
    if (!error)
        error = learn_identity(draft, options.timeout, why);
    if (!error)
        error = assign_indexes(draft, why);
    if (!error)
        error = volume_open(draft->folder, &options, passphrase, &volume, why);
    if (!error) {
        core_lock(volume);
        chosen = options.history ? chain_head(volume) : chosen;
        core_unlock(volume);
        error = volume_close(volume, why);
    }
    if (!error)
        error = save_new_folder(draft->folder, chosen, why);
    close_draft(draft);
    return error;
}
