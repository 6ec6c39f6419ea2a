#include "fs/cli/meter.h"

#include "fs/cli/output.h"
#include "fs/mount/escape.h"
#include "util/mem.h"
#include "util/thread.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

#define ERASE "\r\033[K"
#define BAR "########################"

enum {
    DRAW_INTERVAL = 100,
    BAR_WIDTH = sizeof BAR - 1
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static void draw(const char *stage, uint64_t done, uint64_t total)
{
    char *safe = escape_text(stage, ESCAPE_TERMINAL);
    double part = total ? (double)MIN(done, total) / (double)total : 0;
    if (total)
        fprintf(stderr, ERASE "[%-*.*s] %3d%% %.44s", BAR_WIDTH, (int)(part * BAR_WIDTH), BAR,
                (int)(part * 100), safe);
    else
        fprintf(stderr, ERASE "%.72s ...", safe);
    free(safe);
}

static bool report(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct meter *meter = context;
    if (stage && meter->lively && clock_now() >= meter->next_draw) {
        draw(stage, done, total);
        meter->drawn = true;
        meter->next_draw = clock_now() + DRAW_INTERVAL;
    }
    return !interrupted;
}

void meter_start(struct meter *meter)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP};
    const struct sigaction action = {.sa_handler = on_signal,
                                     .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};

    *meter = (struct meter){.progress = {report, meter}, .lively = output_is_lively(stderr)};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct sigaction before;
        if (sigaction(signals[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN) /* nohup */
            sigaction(signals[i], &action, NULL);
    }
}

void meter_stop(struct meter *meter)
{
    if (meter->drawn)
        fputs(ERASE, stderr);
    meter->drawn = false;
}
