# make [BUILD=dir] [CC=clang] [WERROR=1] [SANITIZE=address,undefined]
# make install [PREFIX=/usr/local] [DESTDIR=dir], uninstall, test, soak, test-sharing, clean
BUILD ?= build
CFLAGS ?= -O2 -g
PACKAGES := liburing libisal blkid mount uuid json-c

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
UDEVDIR ?= $(PREFIX)/lib/udev
# mount(8) looks for its helpers in /sbin alone, so a system-wide prefix puts its helper there.
HELPERDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/sbin,$(SBINDIR))

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 \
	-Wundef -Wvla -Wwrite-strings -Wpointer-arith $(if $(WERROR),-Werror)
SANITIZERS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
	-fno-omit-frame-pointer -DFIVEFS_CHECKS)
INCLUDES := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Iinclude $(patsubst -I%,-isystem %, \
	$(shell pkg-config --cflags-only-I $(PACKAGES) fuse3 smartcols ncursesw))
COMPILE = $(CC) -std=c17 -pthread $(INCLUDES) $(WARNINGS) $(SANITIZERS) $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) -pthread $(SANITIZERS) $(CFLAGS) $(LDFLAGS) -Wl,--as-needed
LIBS := $(shell pkg-config --libs $(PACKAGES)) -lm

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(1)))
binaries = $(patsubst %.c,$(BUILD)/%,$(wildcard $(1)))

# The engine is everything below the programs and FUSE; tests link it alone.
ENGINE := $(BUILD)/libfivefs.a
ENGINE_OBJECTS := $(filter-out $(call objects,src/cmd/*.c src/fuse/*.c),$(call objects,src/*/*.c))
SUPPORT := $(BUILD)/libsupport.a
PROGRAMS := $(addprefix $(BUILD)/,fivefs mkfs.fivefs fsck.fivefs mount.fivefs fivefs_id fivectl \
	fivesim)

all: $(PROGRAMS)
tests: $(call binaries,tests/*/*_test.c tests/format/generate.c) mounted-helpers
mounted-helpers: $(call binaries,tests/mounted/*.c)
fuzzers: $(call binaries,tests/fuzz/*_fuzz.c)

$(BUILD)/fivefs: $(call objects,src/cmd/fivefs.c src/fuse/*.c) $(ENGINE)
$(BUILD)/fivefs: LIBS += $(shell pkg-config --libs fuse3)
$(BUILD)/mkfs.fivefs: $(call objects,src/cmd/mkfs.c) $(ENGINE)
$(BUILD)/fsck.fivefs: $(call objects,src/cmd/fsck.c src/cmd/fsck/*.c) $(ENGINE)
$(BUILD)/mount.fivefs: $(call objects,src/cmd/mount.c src/fuse/options.c) $(ENGINE)
$(BUILD)/fivefs_id: $(call objects,src/cmd/id.c) $(ENGINE)
$(BUILD)/fivectl: $(call objects,src/cmd/fivectl/*.c) $(ENGINE)
$(BUILD)/fivectl: LIBS += $(shell pkg-config --libs smartcols ncursesw)
$(BUILD)/fivesim: $(call objects,src/cmd/fivesim.c src/cmd/fivesim/*.c) $(ENGINE)
$(BUILD)/fivesim: LIBS += $(shell pkg-config --libs smartcols)

$(PROGRAMS):
	$(LINK) -o $@ $^ $(LIBS)

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(SUPPORT) $(ENGINE)
	@mkdir -p $(@D)
	$(LINK) -o $@ $^ $(LIBS) -lcmocka

$(BUILD)/tests/%_fuzz: $(BUILD)/obj/tests/%_fuzz.o $(call objects,tests/fuzz/harness.c) $(SUPPORT) \
		$(ENGINE)
	@mkdir -p $(@D)
	$(LINK) -fsanitize=fuzzer -o $@ $^ $(LIBS) -lcmocka

$(ENGINE): $(ENGINE_OBJECTS)
$(SUPPORT): $(call objects,tests/support/*.c)
$(ENGINE) $(SUPPORT):
	@mkdir -p $(@D) && rm -f $@
	@$(AR) rcs $@ $^

LEAST_VERSIONS := liburing >= 2.3, fuse3 >= 3.14, mount >= 2.38
$(BUILD)/versions-checked:
	@pkg-config --print-errors --exists '$(LEAST_VERSIONS)' || \
		{ echo 'fivefs needs $(LEAST_VERSIONS): run scripts/prepare' >&2; exit 1; }
	@mkdir -p $(@D) && touch $@

$(BUILD)/obj/%.o: %.c | $(BUILD)/versions-checked
	@mkdir -p $(@D)
	$(COMPILE) -MMD -MP -c -o $@ $<

# Each is SOURCE:DESTINATION.
EXECUTABLES = $(foreach name,fivefs fivectl fivesim,$(BUILD)/$(name):$(BINDIR)/$(name)) \
	$(foreach name,mkfs.fivefs fsck.fivefs,$(BUILD)/$(name):$(SBINDIR)/$(name)) \
	$(BUILD)/mount.fivefs:$(HELPERDIR)/mount.fivefs $(BUILD)/fivefs_id:$(UDEVDIR)/fivefs_id
TEXTS = $(foreach page,$(wildcard man/*), \
		$(page):$(DATADIR)/man/man$(subst .,,$(suffix $(page)))/$(notdir $(page))) \
	$(foreach link,$(HELPER_LINKS),man/mount.fivefs.8:$(DATADIR)/man/man8/$(notdir $(link)).8) \
	scripts/completion/fivectl:$(DATADIR)/bash-completion/completions/fivectl \
	scripts/system/fivefs@.service:$(UNITDIR)/fivefs@.service \
	scripts/system/61-fivefs.rules:$(UDEVDIR)/rules.d/61-fivefs.rules
# mount(8) looks for these when it takes the type from the mount table, as for a remount.
HELPER_LINKS = $(foreach type,fuse fuseblk,$(HELPERDIR)/mount.$(type).fivefs)

install: all
	@set -e; for pair in $(EXECUTABLES); do \
		install -vD -m 755 "$${pair%%:*}" "$(DESTDIR)$${pair#*:}"; done
	@set -e; for pair in $(TEXTS); do \
		install -vD -m 644 "$${pair%%:*}" "$(DESTDIR)$${pair#*:}"; \
		sed -i 's|@BINDIR@|$(BINDIR)|; s|@UDEVDIR@|$(UDEVDIR)|' "$(DESTDIR)$${pair#*:}"; done
	@set -e; for link in $(HELPER_LINKS); do ln -sfv mount.fivefs "$(DESTDIR)$$link"; done

uninstall:
	@set -e; for pair in $(EXECUTABLES) $(TEXTS) $(HELPER_LINKS); do \
		rm -fv "$(DESTDIR)$${pair#*:}"; done

test:
	scripts/test

# The same tests, with many more seeds and steps.
soak:
	FIVEFS_SOAK=1 scripts/test

test-sharing: all
	FIVEFS_BIN=$(BUILD) tests/sharing/run

# What clang-tidy needs to parse a source file.
print-flags:
	@echo -std=c17 $(INCLUDES)

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
.SECONDARY:
.PHONY: all tests mounted-helpers fuzzers install uninstall test soak test-sharing print-flags clean
