#include "tests/life/proof.h"

#include "fs/volume/format/commit_file.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"

#include <stdlib.h>
#include <string.h>

/* A read-only client that has only these disks, and remembers nothing. */
static int observe(nodeset seats, const char *history, struct session **session, struct errmsg *why)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    struct folder *folder = NULL;

    REQUIRE(folder_open(client.folder, &folder, why) == 0, "%s", why->text);
    folder->seen = (struct stamp){0};
    NODESET_EACH (seat, all_seats())
        folder_set_location(folder, seat,
                            nodeset_has(seats, seat) ? world.seats[seat]->path : NULL);
    options.read_only = true;
    options.history = history;
    return session_open(folder, options, true, session, why);
}

/* Whether the disks give back every file that they all hold, or that `whatever_held` says. */
static bool gives_back(nodeset seats, const char *history, bool whatever_held, struct errmsg *why)
{
    struct session *session;
    bool all = observe(seats, history, &session, why) == 0;

    for (struct entry *entry = ledger.files; all && entry < ledger.files + FILES; entry++) {
        struct version *version;
        if (whatever_held || nodeset_count(entry->holders & seats) >= world.scheme.code.k) {
            const int error = session_read(session, entry, &version);
            all = !error && version->possible;
            errmsg_write(why, "%s %s", entry->name, error ? "cannot be read" : "is out of date");
        }
    }
    if (session)
        session_close(session);
    return all;
}

static const char *find_history(nodeset seats, const char *refusal)
{
    static char id[COMMIT_FILE_ID_DIGITS + 1];
    struct errmsg why;

    while ((refusal = strstr(refusal, "History "))) {
        refusal += strlen("History ");
        memcpy(id, refusal, COMMIT_FILE_ID_DIGITS);
        if (gives_back(seats, id, false, &why))
            return id;
    }
    return NULL;
}

const char *prove_history(const char *refusal)
{
    const char *id = find_history(all_seats(), refusal);

    REQUIRE(id, "none of the histories has the promised files");
    return id;
}

/* With no memory and so few disks, a refusal to guess between two histories is right. */
void prove_promises(void)
{
    const unsigned k = world.scheme.code.k;
    const nodeset holders = ledger.files[dice_below(FILES)].holders & ~disks_with(DENYING);
    struct errmsg why;

    if (nodeset_count(holders) < k)
        return;
    const nodeset seats = dice_subset(holders, k);
    milestone(MET_PROBE);
    REQUIRE(gives_back(seats, NULL, false, &why) || find_history(seats, why.text),
            "disks %#lx do not keep the promise: %s", seats, why.text);
}

void prove_read(struct entry *entry)
{
    struct version *version;

    tell("read %s", entry->name);
    if (session_read(client.mount, entry, &version) != KILLED)
        REQUIRE(version->possible, "%s is out of date", entry->name);
}

void prove_mount(void)
{
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++) {
        struct version *version;
        const int error = session_read(client.mount, entry, &version);
        const nodeset at_hand = entry->holders & ~world.troubled & ~ledger.unlisted;

        if (error == KILLED)
            return;
        REQUIRE(version->possible, "%s is out of date", entry->name);
        REQUIRE(!error || nodeset_count(at_hand) < world.scheme.code.k,
                "%s cannot be read, though disks %#lx hold it", entry->name, at_hand);
    }
}

/* The disks that the ledger does not vouch for are tried first. */
static void prove_any_k(void)
{
    const unsigned k = world.scheme.code.k;
    nodeset doubted = all_seats() & ~ledger.anchors;
    struct errmsg why;

    for (const struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++)
        doubted |= all_seats() & ~entry->holders;
    doubted |= disks_with(DENYING);
    do {
        nodeset seats = dice_subset(doubted, k);
        seats |= dice_subset(all_seats() & ~seats, k - nodeset_count(seats));
        REQUIRE(gives_back(seats, NULL, true, &why), "it is called healthy, but on disks %#lx: %s",
                seats, why.text);
        doubted &= ~seats;
    } while (doubted);
}

bool prove_report(const json_t *report, enum depth depth)
{
    if (!report_says(report, "state", "healthy") || world.struck)
        return false;
    REQUIRE(!disks_with(AWAY | STALLED | READ_ONLY),
            "it is called healthy with disks %#lx in trouble",
            disks_with(AWAY | STALLED | READ_ONLY));
    /* Without the key, a longer fork on every disk looks like another client's work. */
    const bool qualified = strstr(report_text(report, "detail"), "only `mpirfs check` can tell");
    if (((ledger.rotten || (ledger.forked && qualified)) && depth == BY_LISTINGS) ||
        (ledger.forged && !report_flag(report, "compared")))
        return true;
    prove_any_k();
    milestone(MET_HEALTH);
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++)
        entry->holders = all_seats();
    ledger.anchors = all_seats();
    ledger.rotten = ledger.forked = 0;
    ledger.forged = false;
    return true;
}
