#include "pir/hint_table.h"

#include "pir/mask.h"
#include "util/mem.h"

#include <assert.h>
#include <stdlib.h>

struct row {
    uint32_t size;
    uint64_t *keys; /* by index of column */
};

/* The live columns have the first `width` indexes. The last takes the place of one that is deleted.
 */
struct hint_table {
    uint32_t row_size, width, height;
    uint32_t *columns; /* by index */
    struct row *rows;
};

struct hint_table *hint_table_resume(const uint32_t *columns, uint32_t width, uint32_t row_size)
{
    struct hint_table *table = mem_zeroed(1, sizeof *table);

    assert(0 < row_size && row_size <= width);
    table->row_size = row_size;
    table->width = width;
    table->columns = mem_zeroed(width, sizeof *table->columns);
    for (uint32_t i = 0; i < width; i++)
        table->columns[i] = columns ? columns[i] : i;
    return table;
}

struct hint_table *hint_table_new(uint32_t columns, uint32_t row_size)
{
    return hint_table_resume(NULL, columns, row_size);
}

void hint_table_free(struct hint_table *table)
{
    if (!table)
        return;
    for (uint32_t row = 0; row < table->height; row++)
        free(table->rows[row].keys);
    free(table->rows);
    free(table->columns);
    free(table);
}

uint32_t hint_table_reads_left(const struct hint_table *table)
{
    return table->width - table->row_size;
}

uint32_t hint_table_rows(const struct hint_table *table)
{
    uint32_t rows = 0;
    for (uint32_t row = 0; row < table->height; row++)
        rows += table->rows[row].size > 0;
    return rows;
}

uint32_t hint_table_width(const struct hint_table *table)
{
    return table->width;
}

uint32_t hint_table_height(const struct hint_table *table)
{
    return table->height;
}

uint32_t hint_table_column(const struct hint_table *table, uint32_t index)
{
    return table->columns[index];
}

uint64_t hint_table_key(const struct hint_table *table, uint32_t row, uint32_t index)
{
    return table->rows[row].keys[index];
}

static struct row *row_at(struct hint_table *table, uint32_t row)
{
    while (table->height <= row) {
        table->rows = mem_grow(table->rows, table->height, sizeof *table->rows);
        table->rows[table->height++] = (struct row){0, mem_zeroed(table->width, sizeof(uint64_t))};
    }
    return &table->rows[row];
}

bool hint_table_put(struct hint_table *table, uint32_t row, uint32_t index, uint64_t key)
{
    struct row *cells = row_at(table, row);

    if (cells->size == table->row_size)
        return false;
    cells->keys[index] = key;
    cells->size++;
    return true;
}

/* Returns the column. */
static uint32_t place(struct hint_table *table, uint32_t row, uint64_t key)
{
    const struct row *cells = row_at(table, row);
    uint32_t index = 0;

    for (uint32_t passed = mask_below(table->width - cells->size) + 1; passed; index++)
        passed -= cells->keys[index] == HINT_EMPTY;
    hint_table_put(table, row, index - 1, key);
    return table->columns[index - 1];
}

struct hint_cell hint_table_add(struct hint_table *table, uint64_t key)
{
    uint32_t row = 0;

    while (row < table->height && table->rows[row].size == table->row_size)
        row++;
    return (struct hint_cell){row, place(table, row, key)};
}

/* It looks at the whole row, so that the time does not give the column away. */
static uint32_t index_of(const struct hint_table *table, uint32_t row, uint64_t key)
{
    uint32_t found = HINT_NOWHERE;

    for (uint32_t index = 0; index < table->width; index++)
        found = table->rows[row].keys[index] == key ? index : found;
    assert(found != HINT_NOWHERE);
    return found;
}

uint32_t hint_table_remove(struct hint_table *table, uint32_t row, uint64_t key)
{
    const uint32_t index = index_of(table, row, key);

    table->rows[row].keys[index] = HINT_EMPTY;
    table->rows[row].size--;
    return table->columns[index];
}

static void add_step(struct hint_plan *plan, struct hint_step step)
{
    plan->steps = mem_grow(plan->steps, plan->count, sizeof step);
    plan->steps[plan->count++] = step;
}

/* The decoy comes from any live column: it may be nothing, or the wanted record itself. */
static void plan_read(struct hint_table *table, struct hint_want want, uint32_t number,
                      struct hint_plan *plan)
{
    const bool filler = want.key == HINT_EMPTY;
    const uint32_t random = mask_below(table->width);
    const uint32_t index = filler ? random : index_of(table, want.row, want.key);
    const uint64_t decoy = filler ? HINT_EMPTY : table->rows[want.row].keys[random];

    if (decoy != HINT_EMPTY)
        add_step(plan, (struct hint_step){decoy, true, HINT_NOWHERE, HINT_NOWHERE});
    plan->spent[number] = table->columns[index];
    table->columns[index] = table->columns[--table->width];
    for (uint32_t row = 0; row < table->height; row++) {
        struct row *cells = &table->rows[row];
        const uint64_t key = cells->keys[index];
        cells->keys[index] = cells->keys[table->width];
        if (key == HINT_EMPTY)
            continue;
        cells->size--;
        add_step(plan, (struct hint_step){key, key != want.key, number, place(table, row, key)});
    }
}

static int by_key_and_turn(const void *a, const void *b)
{
    const struct hint_step *x = a;
    const struct hint_step *y = b;
    if (x->key != y->key)
        return x->key < y->key ? -1 : 1;
    return (x->from > y->from) - (x->from < y->from);
}

/* A column that a record only passes through is spent too, so its first and last are all that
 * count. */
static void merge_steps(struct hint_plan *plan)
{
    const size_t count = plan->count;

    if (count)
        qsort(plan->steps, count, sizeof *plan->steps, by_key_and_turn);
    plan->count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct hint_step step = plan->steps[i];
        struct hint_step *last = plan->count ? &plan->steps[plan->count - 1] : NULL;
        if (!last || last->key != step.key) {
            plan->steps[plan->count++] = step;
            continue;
        }
        last->downloaded |= step.downloaded;
        last->to = step.to == HINT_NOWHERE ? last->to : step.to;
    }
}

void hint_table_plan(struct hint_table *table, const struct hint_want *wants, size_t count,
                     struct hint_plan *plan)
{
    assert(count <= hint_table_reads_left(table));
    *plan = (struct hint_plan){.spent = mem_zeroed(count, sizeof *plan->spent)};
    for (uint32_t i = 0; i < count; i++)
        plan_read(table, wants[i], i, plan);
    merge_steps(plan);
}

void hint_plan_clear(struct hint_plan *plan)
{
    free(plan->steps);
    free(plan->spent);
    *plan = (struct hint_plan){0};
}
