# The promises of each release. docs/testing.md says how they are recorded.

compat_tests = tests/compat/stored.sh tests/compat/interface.sh
compat_programs = tests/compat/converse tests/compat/messages \
	tests/compat/verbs_of_admin tests/compat/verbs_of_lab tests/compat/verbs_of_sheaf
TESTS += $(compat_tests)
check_PROGRAMS += $(compat_programs)
EXTRA_DIST += $(compat_tests) tests/compat/abi.awk tests/compat/compat.sh \
	tests/compat/freeze tests/compat/store \
	tests/compat/0.1.0

tests_compat_converse_LDADD = libmanager.la libagent.la
tests_compat_messages_LDADD = libsecurity.la libcommon.la
tests_compat_messages_SOURCES = \
	tests/compat/messages.c tests/compat/sample.h \
	tests/compat/sample_keys.c tests/compat/sample_statements.c tests/compat/sample_wire.c

VERBS_LINK = $(AM_LDFLAGS) -Wl,--wrap=tool_main
tests_compat_verbs_of_admin_SOURCES = tests/compat/verbs.c $(bin_sheaf_admin_SOURCES)
tests_compat_verbs_of_admin_LDADD = $(bin_sheaf_admin_LDADD)
tests_compat_verbs_of_admin_LDFLAGS = $(VERBS_LINK)
tests_compat_verbs_of_lab_SOURCES = tests/compat/verbs.c $(bin_sheaf_lab_SOURCES)
tests_compat_verbs_of_lab_LDADD = $(bin_sheaf_lab_LDADD)
tests_compat_verbs_of_lab_LDFLAGS = $(VERBS_LINK)
tests_compat_verbs_of_sheaf_SOURCES = tests/compat/verbs.c $(bin_sheaf_SOURCES)
tests_compat_verbs_of_sheaf_LDADD = $(bin_sheaf_LDADD)
tests_compat_verbs_of_sheaf_LDFLAGS = $(VERBS_LINK)

.PHONY: freeze

freeze: all-am
	@$(MAKE) $(AM_MAKEFLAGS) $(compat_programs)
	@$(AM_TESTS_ENVIRONMENT) AGAIN='$(AGAIN)' $(srcdir)/tests/compat/freeze
