#include "fs/volume/format/folder_notes.h"

#include "util/mem.h"

#include <inttypes.h>
#include <isa-l/crc64.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NEEDED "needed"
#define LINEAGE "lineage"
#define NOTES "notes"

static const char *const kind_names[] = {"fork", "rollback", "undecided"};

void folder_notes_save_needed(struct folder *folder, const struct listing *needed)
{
    struct blob *bytes = listing_encode(needed);
    folder_update(folder, NEEDED, bytes->bytes, bytes->size);
    blob_drop(bytes);
}

struct listing folder_notes_load_needed(const struct folder *folder)
{
    struct blob *bytes = folder_load(folder, NEEDED, REPLY_SIZE_MAX);
    struct listing needed = {0};

    if (bytes)
        listing_decode(bytes, &needed);
    blob_drop(bytes);
    return needed;
}

void folder_notes_save_lineage(struct folder *folder, const struct lineage *lineage)
{
    struct blob *bytes = lineage_encode(lineage);
    folder_update(folder, LINEAGE, bytes->bytes, bytes->size);
    blob_drop(bytes);
}

struct lineage folder_notes_load_lineage(const struct folder *folder)
{
    struct blob *bytes = folder_load(folder, LINEAGE, CONFIG_SIZE_MAX);
    struct lineage lineage = {0};

    if (bytes)
        lineage_decode(bytes->bytes, bytes->size, &lineage);
    blob_drop(bytes);
    return lineage;
}

/* A note is a line: its kind and its subject. */
void folder_notes_add(char **notes, enum note_kind kind, const char *subject)
{
    char *longer = mem_format("%s%s %s\n", *notes ? *notes : "", kind_names[kind], subject);

    free(*notes);
    *notes = longer;
}

void folder_notes_save(struct folder *folder, const char *notes)
{
    folder_update(folder, NOTES, notes, notes ? strlen(notes) : 0);
}

char *folder_notes_load(const struct folder *folder)
{
    struct blob *bytes = folder_load(folder, NOTES, CONFIG_SIZE_MAX);
    char *notes = bytes ? mem_format("%.*s", (int)bytes->size, bytes->bytes) : mem_string("");

    blob_drop(bytes);
    return notes;
}

bool folder_notes_find(const char *notes, enum note_kind kind, const char *subject)
{
    char *line = mem_format("%s %s\n", kind_names[kind], subject);
    const bool found = strstr(notes, line) != NULL;

    free(line);
    return found;
}

void folder_notes_fingerprint(const struct listing listings[NODES_MAX], nodeset listed,
                              char fingerprint[NAME_SIZE])
{
    uint64_t sum = listed;

    NODESET_EACH (node, listed) {
        for (size_t i = 0; i < listings[node].count; i++) {
            const struct listing_file *file = &listings[node].files[i];
            if (name_starts(file->name, NAME_COMMIT))
                sum = crc64_ecma_refl(sum + node + file->size, (const uint8_t *)file->name,
                                      strlen(file->name));
        }
    }
    snprintf(fingerprint, NAME_SIZE, "%016" PRIx64, sum);
}
