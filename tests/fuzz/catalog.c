/*
 * What a commit carries: a snapshot of the catalog, or changes to one. Whatever is accepted can be
 * read and changed without ending the process, and a sound snapshot stays sound.
 */
#include "fs/volume/catalog/query.h"

#include "tests/support/edit.h"
#include "tests/support/fuzz.h"

static uint8_t *image;
static size_t image_size;
static struct blob *changes;

static void add_rows(struct catalog *catalog, int number)
{
    EXECUTE(catalog, "INSERT INTO segment VALUES(?, ?, 1)", NUMBER(number), STRING("id"));
    EXECUTE(catalog, "INSERT INTO inode(ino, size) VALUES(?, 5)", NUMBER(number));
    EXECUTE(catalog, "INSERT INTO entry VALUES(?1, ?2, ?1, ?1)", NUMBER(number), STRING("name"));
    EXECUTE(catalog, "INSERT INTO extent VALUES(?1, 5, 5, ?1, 0)", NUMBER(number));
    EXECUTE(catalog, "INSERT INTO xattr VALUES(?1, ?2, ?2)", NUMBER(number), STRING("user.a"));
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    struct catalog *catalog = catalog_new();

    add_rows(catalog, 3);
    image = catalog_snapshot(catalog, &image_size);
    catalog_track(catalog);
    add_rows(catalog, 4);
    EXECUTE(catalog, "UPDATE inode SET size = 6 WHERE ino = ?", NUMBER(3));
    EXECUTE(catalog, "DELETE FROM entry WHERE ino = ?", NUMBER(3));
    FUZZ_REQUIRE(catalog_changes(catalog, &changes));
    catalog_free(catalog);
    return 0;
}

static void read_all(struct catalog *catalog)
{
    static const char *const queries[] = {
        "SELECT * FROM counter",
        "SELECT * FROM segment",
        "SELECT * FROM inode",
        "SELECT * FROM target",
        "SELECT * FROM extent",
        "SELECT * FROM xattr",
        "SELECT * FROM entry ORDER BY parent, cookie",
    };
    for (size_t i = 0; i < COUNT_OF(queries); i++) {
        for (sqlite3_stmt *row = catalog_query(catalog, queries[i]); row_next(row);)
            continue;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* The first byte says which of the two is edited. */
    const size_t skipped = size > 0;
    const size_t of_image = size && data[0] & 1 ? size - 1 : 0;
    struct blob *snapshot = edit_sample(image, image_size, data + skipped, of_image);
    struct blob *later =
        edit_sample(changes->bytes, changes->size, data + skipped, size - skipped - of_image);
    struct catalog *catalog = catalog_load(snapshot->bytes, snapshot->size);

    FUZZ_REQUIRE(catalog || of_image);
    const bool applied = catalog && catalog_apply(catalog, later->bytes, later->size);
    FUZZ_REQUIRE(applied || size > 1);
    if (applied) {
        struct blob *more = NULL;
        read_all(catalog);
        FUZZ_REQUIRE(of_image || !catalog_is_broken(catalog));
        catalog_track(catalog);
        add_rows(catalog, 5);
        EXECUTE(catalog, "DELETE FROM inode WHERE ino = ?", NUMBER(3));
        catalog_changes(catalog, &more);
        blob_drop(more);
    }
    catalog_free(catalog);
    blob_drop(later);
    blob_drop(snapshot);
    return 0;
}
