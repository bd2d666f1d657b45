# "make check" runs the unit, protocol and system tests. tests/check runs those and all the rest.

UNIT_LIBS = libagent.la $(CHECK_LIBS)
TEST_EXTENSIONS = .sh
AM_TESTS_ENVIRONMENT = export SHEAF_BUILD='$(abs_top_builddir)';

if SANITIZED
libcommon_la_SOURCES += tests/thrift.c
AM_LDFLAGS += -Wl,--undefined=prefault
endif

# The slowest come first, so that a parallel run ends evenly.
include tests/faults/build.mk

system_tests = \
	tests/system/on_postgres.sh \
	tests/system/managers.sh \
	tests/system/recovery.sh \
	tests/system/lab.sh \
	tests/system/web.sh \
	tests/system/mount.sh \
	tests/system/volumes.sh \
	tests/system/archive.sh \
	tests/system/fixed.sh \
	tests/system/trees.sh \
	tests/system/sizes.sh \
	tests/system/redundancy.sh \
	tests/system/repair.sh \
	tests/system/moves.sh \
	tests/system/resume.sh \
	tests/system/access.sh \
	tests/system/revocation.sh \
	tests/system/space.sh \
	tests/system/failures.sh \
	tests/system/daemons.sh \
	tests/system/agreements.sh \
	tests/system/placement.sh \
	tests/system/quotas.sh \
	tests/system/reservations.sh \
	tests/system/media.sh \
	tests/system/catalogue.sh \
	tests/system/keys.sh \
	tests/system/consent.sh \
	tests/system/logins.sh \
	tests/system/grants.sh \
	tests/system/audit.sh \
	tests/system/tools.sh \
	tests/system/secrecy.sh \
	tests/system/metrics.sh \
	tests/system/completion.sh \
	tests/system/addresses.sh \
	tests/system/catalog.sh \
	tests/system/demo.sh
TESTS += $(system_tests)
check_PROGRAMS += tests/system/shuffle tests/system/wiretap $(bench_programs)
bench_programs = tests/bench/checks tests/bench/lists tests/bench/long_haul tests/bench/names
tests_bench_lists_LDADD = libagent.la
tests_bench_names_LDADD = libagent.la
tests_bench_checks_LDADD = libdisk.la $(DAEMON_LIBS)
check_PROGRAMS += tests/system/forge
tests_system_forge_LDADD = libdisk.la $(DAEMON_LIBS)

include tests/unit/core.mk
include tests/unit/policy.mk
include tests/unit/admin.mk
include tests/protocol/build.mk
include tests/compat/build.mk
include tests/fuzz/build.mk

EXTRA_DIST += bootstrap .clang-format .clang-tidy \
	tests/build-in tests/check tests/coverage tests/demo tests/races \
	tests/harness.sh tests/release.sh \
	tests/bench/run tests/bench/cases.sh tests/bench/race.sh tests/bench/systems.sh \
	tests/bench/flows.sh tests/bench/gateways.sh tests/bench/links.sh tests/bench/scale.sh \
	tests/lint/analyser.sh tests/lint/interface.sh tests/lint/style.sh \
	$(system_tests) tests/system/cluster.sh tests/system/large.sh \
	tests/system/rights.sh tests/system/drag.c tests/system/skew.c tests/system/upkeep.sh tests/system/terms.sh \
	tests/system/gateways.sh tests/system/postgres.sh tests/hosts.sh tests/hosts/follow tests/hosts/systemctl \
	tests/system/browser.sh tests/unit/unit.h

# Lets tests/release.sh try what "make distcheck" installs, once the build tree is gone.
installcheck-local:
	test -z '$(SAVE_PREFIX)' || tar -cPf '$(SAVE_PREFIX)' '$(prefix)'

.PHONY: bench print-cppflags

# "all" is a make of its own, which would race with this one for the libraries.
bench: all-am $(bench_programs)
	@$(AM_TESTS_ENVIRONMENT) $(srcdir)/tests/bench/run $(CASES)

# How clang-tidy is to read any C file here. The examples include <sheaf.h> as installed.
print-cppflags:
	@echo -std=gnu11 $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) -I$(top_srcdir)/libclient \
		$(VIPS_CFLAGS) $(FUSE_CFLAGS) $(NBDKIT_CFLAGS) $(CPPFLAGS)
