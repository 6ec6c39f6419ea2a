/* One form of backend. Its functions block, and one thread at a time calls them: see node.h. */
#pragma once

#include "backend/request.h"
#include "util/errmsg.h"
#include "util/owner.h"
#include "util/thread.h"

struct driver;

struct driver_ops {
    /* Carries out a request or, if there is a `send`, collects the reply to the oldest one sent. */
    int (*finish)(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why);
    void (*close)(struct driver *driver);

    /* Both or neither. `send` starts a request; `ready` waits briefly for a reply to begin. */
    int (*send)(struct driver *driver, const struct request *request, struct errmsg *why);
    bool (*ready)(struct driver *driver);
};

/* The first member of each form's own state. */
struct driver {
    const struct driver_ops *ops;
    _Atomic int64_t pulse; /* when work last advanced */
    _Atomic int64_t moved; /* with `send`: when bytes other than heartbeats last crossed the wire */
    atomic_bool cancelled; /* nobody waits for the current work any more */
    atomic_bool remote;    /* a directory that is not local, at its last full listing */
    struct owner owner;    /* for whom root makes files where the directory itself is root's */
};

static inline void driver_pulse(struct driver *driver)
{
    atomic_store_explicit(&driver->pulse, clock_now(), memory_order_relaxed);
}
