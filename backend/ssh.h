/*
 * A backend that is `mpirfs serve` at the far end of ssh. It connects, and reconnects, on demand.
 */
#pragma once

#include "backend/location.h"

struct driver *ssh_new(const struct location *location, const struct transport *transport);
