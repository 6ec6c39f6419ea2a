# The tests, the linters, the demonstration and the benchmarks. The Makefile includes this file.

JOBS := -j$(shell nproc)
UNITS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/*.c))
TOOLS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/tools/*.c))
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*.c))
LIFE := $(BUILD)/tests/life/life
SUPPORT := $(BUILD)/libsupport.a
TEST_SOURCES := $(wildcard tests/*/*.c)

# A test that replaces a function lists it on a line "/* wraps: NAME... */".
wraps = $(addprefix -Xlinker --wrap=,$(shell sed -n 's|^/\* wraps: \(.*\) \*/$$|\1|p' $(1)))

# Hides a false race on descriptor numbers: the header says why.
ifneq ($(findstring thread,$(SANITIZE)),)
FLAGS_spawner := -include tests/support/tsan_spawner.h
$(BUILD)/backend/spawner.o: tests/support/tsan_spawner.h
endif

.PHONY: programs fuzzers checked-builds builds test test-released soak test-arm64 lint demo bench

$(BUILD)/tests/%.o: WARNINGS := -Wall -Wextra -Wno-missing-field-initializers -Wno-unused-parameter

$(SUPPORT): $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))
	@rm -f $@
	$(AR) rcs $@ $^

$(UNITS) $(TOOLS): $(BUILD)/%: $(BUILD)/%.o $(SUPPORT) $(ARCHIVE)
	$(LINK) $(call wraps,$(patsubst $(BUILD)/%.o,%.c,$(filter %.o,$^))) -o $@ \
		$(filter %.o,$^) $(filter %.a,$^) $(LDLIBS) -lcmocka -lm

# It runs on the simulation's clock.
$(BUILD)/tests/unit/round-trips: $(BUILD)/tests/life/scheduler.o $(BUILD)/tests/life/story.o

$(LIFE): $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/life/*.c)) $(SUPPORT) $(ARCHIVE)
	$(LINK) $(call wraps,$(wildcard tests/life/*.c)) -o $@ $^ $(LDLIBS)

$(FUZZERS): $(BUILD)/%: $(BUILD)/%.o $(SUPPORT) $(ARCHIVE)
	$(LINK) $(call wraps,$*.c) -fsanitize=fuzzer -o $@ $^ $(LDLIBS) -lcmocka -lm

programs: all $(UNITS) $(TOOLS) $(LIFE)
fuzzers: $(FUZZERS)

checked-builds:
	@tests/packages.sh build test
	$(MAKE) -s $(JOBS) programs
	$(MAKE) -s $(JOBS) programs BUILD=$(BUILD)/asan SANITIZE=address,undefined CFLAGS='-O1 -g'
	$(MAKE) -s $(JOBS) all BUILD=$(BUILD)/tsan CC=clang SANITIZE=thread CFLAGS='-O1 -g'

builds: checked-builds
	$(MAKE) -s $(JOBS) fuzzers BUILD=$(BUILD)/fuzz CC=clang CFLAGS='-O1 -g' \
		SANITIZE=address,undefined,fuzzer-no-link

test: builds
	tests/run.sh $(BUILD)

# The commit of each released format. It is built from the repository's own history.
RELEASED := fa644e5
test-released:
	@tests/packages.sh build test
	$(MAKE) -s $(JOBS) all $(BUILD)/tests/tools/dice $(BUILD)/released/$(RELEASED)/build/mpirfs
	MPIRFS=$(BUILD)/mpirfs tests/released.sh $(BUILD)/released/$(RELEASED)/build/mpirfs

$(BUILD)/released/%/build/mpirfs:
	@git cat-file -e '$*^{commit}' || { echo "This needs a clone with the whole history." >&2; exit 1; }
	mkdir -p $(BUILD)/released/$*
	git archive $* | tar -xC $(BUILD)/released/$*
	env -u BUILD -u MAKEFLAGS $(MAKE) -s $(JOBS) -C $(BUILD)/released/$* CFLAGS=-O1

# The long forms of the tests. SOAK is the number of seeds for the power cuts. The sanitizers
# run without it, since it would make some scripts take hours there.
SOAK ?= 3
LIVES ?= 10000
soak: checked-builds
	LIFE_JOBS=$$(nproc) $(LIFE) 1 $(LIVES)
	SOAK=$(SOAK) $(BUILD)/tests/unit/limits
	SOAK=$(SOAK) $(BUILD)/tests/unit/power-cut
	SOAK=$(SOAK) $(BUILD)/tests/unit/equal-reads
	SOAK=$(SOAK) $(BUILD)/tests/unit/equal-large-reads
	SOAK=$(SOAK) $(BUILD)/tests/unit/equal-hinted-reads
	SOAK=$(SOAK) VERBOSE=1 MPIRFS=$(BUILD)/mpirfs tests/e2e/crash.sh
	SOAK=$(SOAK) VERBOSE=1 MPIRFS=$(BUILD)/mpirfs tests/e2e/space.sh
	env -u SOAK LONG=1 ASAN_EVERY=1 tests/run.sh $(BUILD) '^e2e/.* (asan|tsan)$$'

test-arm64:
	@tests/packages.sh build arm64
	MAKE='$(MAKE) -s $(JOBS)' tests/arm64.sh $(BUILD)/arm64

lint:
	@tests/packages.sh build test lint
	$(MAKE) -s $(JOBS) all
	BUILD=$(BUILD) tests/lint.sh '$(WARNINGS)' $(LANGUAGE)

demo:
	@tests/packages.sh build
	$(MAKE) -s $(JOBS) all
	tests/demo.sh $(BUILD)/mpirfs

bench:
	@tests/packages.sh build test bench
	$(MAKE) -s $(JOBS) all $(addprefix $(BUILD)/tests/tools/,bench-io bench-scan dice lag)
	MPIRFS=$(BUILD)/mpirfs tests/bench/run.sh
