#include "fs/volume/format/folder_notes.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <inttypes.h>
#include <isa-l/crc64.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NEEDED "needed"
#define LINEAGE "lineage"
#define NOTES "notes"
#define KEYS_SEEN "keys-seen"

enum {
    KEYS_NOTE_SIZE = VOLUME_ID_SIZE + 8 + 4 + 4 + 8
};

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

void folder_notes_save_keys(struct folder *folder, struct keys_note note)
{
    uint8_t bytes[KEYS_NOTE_SIZE];
    uint8_t *at = bytes;

    put_bytes(&at, folder->config.id, VOLUME_ID_SIZE);
    put_number(&at, note.revision, 8);
    put_number(&at, note.generation, 4);
    put_number(&at, note.last_number, 4);
    put_number(&at, crc64_ecma_refl(0, bytes, (size_t)(at - bytes)), 8);
    folder_update(folder, KEYS_SEEN, bytes, sizeof bytes);
}

struct keys_note folder_notes_load_keys(const struct folder *folder)
{
    struct blob *file = folder_load(folder, KEYS_SEEN, KEYS_NOTE_SIZE);
    struct keys_note note = {0};

    if (file && file->size == KEYS_NOTE_SIZE) {
        struct reader reader = {file->bytes, file->size, false};
        const uint8_t *id = take_span(&reader, VOLUME_ID_SIZE);
        note.revision = take_number(&reader, 8);
        note.generation = take_small(&reader, 4);
        note.last_number = take_small(&reader, 4);
        const uint64_t sum = crc64_ecma_refl(0, file->bytes, file->size - reader.left);
        if (take_number(&reader, 8) != sum || memcmp(id, folder->config.id, VOLUME_ID_SIZE) != 0)
            note = (struct keys_note){0};
    }
    blob_drop(file);
    return note;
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
