# Every fuzz target links into two programs: replay for "make check", libfuzzer for tests/fuzz/run.

fuzz_sources = \
	admin/lab/export.c admin/lab/log.c admin/lab/model.c admin/lab/simulate.c \
	admin/lab/story.c admin/lab/summary.c \
	tests/fuzz/configs.c \
	tests/fuzz/credentials.c \
	tests/fuzz/driver.h \
	tests/fuzz/fuzz.c tests/fuzz/fuzz.h \
	tests/fuzz/inputs.c tests/fuzz/inputs.h \
	tests/fuzz/journal.c \
	tests/fuzz/lab.c \
	tests/fuzz/manager_config.c tests/fuzz/manager_config.h \
	tests/fuzz/objects.c \
	tests/fuzz/policies.c \
	tests/fuzz/shards.c \
	tests/fuzz/statements.c
fuzz_libs =
include tests/fuzz/protocols.mk
FUZZ_LIBS = $(fuzz_libs) libmanager.la libdisk.la libadmin.la libclient.la $(DAEMON_LIBS)

check_PROGRAMS += tests/fuzz/replay
TESTS += tests/fuzz/replay
tests_fuzz_replay_SOURCES = tests/fuzz/replay.c $(fuzz_sources)
tests_fuzz_replay_LDADD = $(FUZZ_LIBS)
tests_fuzz_replay_LDFLAGS = $(fuzz_ldflags)

EXTRA_PROGRAMS = tests/fuzz/libfuzzer
tests_fuzz_libfuzzer_SOURCES = tests/fuzz/libfuzzer.c $(fuzz_sources)
tests_fuzz_libfuzzer_LDADD = $(FUZZ_LIBS)
tests_fuzz_libfuzzer_LDFLAGS = $(fuzz_ldflags) -Xcompiler -fsanitize=fuzzer

EXTRA_DIST += tests/fuzz/run tests/fuzz/findings
CLEANFILES += tests/fuzz/libfuzzer$(EXEEXT) tests/fuzz/*.failed
