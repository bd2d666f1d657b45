# Tests in C against the real daemons.

protocol_tests = \
	tests/protocol/agreement_test \
	tests/protocol/stranger_test \
	tests/protocol/commit_test \
	tests/protocol/consent_test \
	tests/protocol/custody_test \
	tests/protocol/edit_test \
	tests/protocol/grant_test \
	tests/protocol/impostor_test \
	tests/protocol/library_test \
	tests/protocol/lists_test \
	tests/protocol/login_test \
	tests/protocol/refusal_test \
	tests/protocol/revocation_test \
	tests/protocol/token_test
check_PROGRAMS += $(protocol_tests)
TESTS += $(protocol_tests) tests/protocol/claims.sh
EXTRA_DIST += tests/protocol/claims.sh

check_LTLIBRARIES += libfixture.la
libfixture_la_SOURCES = \
	tests/protocol/fixture.c tests/protocol/fixture.h \
	tests/protocol/probe.c tests/protocol/probe.h
PROTOCOL_LIBS = libfixture.la libmanager.la $(UNIT_LIBS)

tests_protocol_agreement_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_commit_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_consent_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_custody_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_edit_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_grant_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_impostor_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_library_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_lists_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_login_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_refusal_test_SOURCES = \
	tests/protocol/refusal_test.c tests/protocol/cast.c tests/protocol/cast.h
tests_protocol_refusal_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_revocation_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_stranger_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_token_test_LDADD = $(PROTOCOL_LIBS)
