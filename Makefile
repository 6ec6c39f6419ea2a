VERSION := 0.1.0

PREFIX ?= /usr/local
BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
INSTALL ?= install

LIBRARIES := fuse3 libcrypto sqlite3 libisal jansson libarchive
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
LDLIBS += $(shell $(PKG_CONFIG) --silence-errors --libs $(LIBRARIES)) -lunistring

X86_KERNELS := codec/kernel_avx2.c codec/kernel_gfni_avx2.c codec/kernel_gfni_avx512.c
SOURCES := $(wildcard util/*.c codec/*.c backend/*.c pir/*.c fs/*/*.c fs/volume/*/*.c)
ifeq ($(filter x86_64-%,$(shell $(CC) -dumpmachine)),)
SOURCES := $(filter-out $(X86_KERNELS),$(SOURCES))
endif
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
ARCHIVE := $(BUILD)/libmpirfs.a

# Only these files may use instructions that the CPU could lack.
FLAGS_kernel_avx2 := -mavx2
FLAGS_kernel_gfni_avx2 := -mgfni -mavx2
FLAGS_kernel_gfni_avx512 := -mgfni -mavx512bw

.PHONY: all clean libraries install uninstall deb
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

ROOT = $(DESTDIR)$(PREFIX)
MANUALS := $(foreach page,$(notdir $(wildcard man/*.[1-8])),man$(subst .,,$(suffix $(page)))/$(page))
COMPLETION := share/bash-completion/completions/mpirfs
SERVICES := lib/systemd/system/mpirfs@.service lib/systemd/user/mpirfs@.service
INSTALLED := bin/mpirfs $(MANUALS:%=share/man/%) $(COMPLETION) $(SERVICES)

install: all
	$(INSTALL) -D -m 755 $(BUILD)/mpirfs '$(ROOT)/bin/mpirfs'
	$(INSTALL) -D -m 644 fs/cli/completion.bash '$(ROOT)/$(COMPLETION)'
	for page in $(MANUALS); do \
		$(INSTALL) -D -m 644 man/$${page#*/} '$(ROOT)'/share/man/$$page || exit; done
	for unit in $(SERVICES); do \
		sed 's|@PROGRAM@|$(PREFIX)/bin/mpirfs|' fs/cli/mpirfs@.service.in | \
		$(INSTALL) -D -m 644 /dev/stdin '$(ROOT)'/$$unit || exit; done

uninstall:
	rm -f $(foreach file,$(INSTALLED),'$(ROOT)/$(file)')

# From a copy, because dpkg-buildpackage cleans the tree and writes beside it.
deb:
	@tests/packages.sh build deb
	@grep -qF 'mpirfs ($(VERSION))' debian/changelog || { \
		echo "debian/changelog has no entry for $(VERSION)." >&2; exit 1; }
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/source/tests
	cp -R Makefile backend codec debian fs man pir util $(wildcard README.md docs) $(BUILD)/deb/source
	cp tests/tests.mk $(BUILD)/deb/source/tests
	cd $(BUILD)/deb/source && env -u MAKEFLAGS -u BUILD -u CFLAGS dpkg-buildpackage -b --no-sign
	mv $(BUILD)/deb/mpirfs_$(VERSION)_*.deb $(BUILD)
	@echo "Install it with: sudo apt install" $(abspath $(BUILD))/mpirfs_$(VERSION)_*.deb

clean:
	rm -rf $(BUILD)

include tests/tests.mk
-include $(wildcard $(BUILD)/*/*.d $(BUILD)/fs/*/*.d $(BUILD)/fs/volume/*/*.d $(BUILD)/tests/*/*.d)
