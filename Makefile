VERSION := 0.1.0

PREFIX ?= /usr/local
BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config

LIBRARIES := fuse3 libcrypto sqlite3 libisal jansson
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes -Wvla -Wundef -Wno-missing-field-initializers
HARDENING := -fstack-protector-strong -fstack-clash-protection -fPIE \
	$(if $(SANITIZE),,-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
SANITIZER := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer)

# Expanded on use, because `make demo` and `make test` install the libraries first.
LANGUAGE = -std=gnu11 -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=312 \
	-DSQLITE_ENABLE_SESSION -DSQLITE_ENABLE_PREUPDATE_HOOK -DMPIRFS_VERSION='"$(VERSION)"' \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --silence-errors --cflags $(LIBRARIES)))
COMPILE = $(CC) $(LANGUAGE) $(CPPFLAGS) $(WARNINGS) $(HARDENING) $(SANITIZER) $(CFLAGS) -pthread
LINK = $(CC) $(SANITIZER) $(CFLAGS) -pthread -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)
LDLIBS += $(shell $(PKG_CONFIG) --silence-errors --libs $(LIBRARIES))

X86_KERNELS := codec/kernel_avx2.c codec/kernel_gfni_avx2.c codec/kernel_gfni_avx512.c
SOURCES := $(wildcard codec/*.c backend/*.c pir/*.c fs/*/*.c)
ifeq ($(filter x86_64-%,$(shell $(CC) -dumpmachine)),)
SOURCES := $(filter-out $(X86_KERNELS),$(SOURCES))
endif
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
ARCHIVE := $(BUILD)/libmpirfs.a

# Only these files may use instructions that the CPU could lack.
FLAGS_kernel_avx2 := -mavx2
FLAGS_kernel_gfni_avx2 := -mgfni -mavx2
FLAGS_kernel_gfni_avx512 := -mgfni -mavx512bw

.PHONY: all clean libraries
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/mpirfs

$(BUILD)/mpirfs: $(BUILD)/fs/cli/main.o $(ARCHIVE)
	$(LINK) -o $@ $^ $(LDLIBS)

$(ARCHIVE): $(filter-out %/main.o,$(OBJECTS))
	@rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: %.c Makefile | libraries
	@mkdir -p $(@D)
	$(COMPILE) $(FLAGS_$(*F)) -MMD -MP -c -o $@ $<

libraries:
	@$(PKG_CONFIG) --exists $(LIBRARIES) || { \
		echo "Libraries are missing. On Debian, 'tests/packages.sh build' installs them." >&2; exit 1; }

clean:
	rm -rf $(BUILD)

include tests/tests.mk
-include $(wildcard $(BUILD)/*/*.d $(BUILD)/fs/*/*.d $(BUILD)/tests/*/*.d)
