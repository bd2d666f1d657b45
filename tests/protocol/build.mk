# Tests in C against the real daemons.

protocol_tests = \
	tests/protocol/commit_test \
	tests/protocol/library_test \
	tests/protocol/token_test
check_PROGRAMS += $(protocol_tests)
TESTS += $(protocol_tests)

check_LTLIBRARIES += libfixture.la
libfixture_la_SOURCES = tests/protocol/fixture.c tests/protocol/fixture.h
PROTOCOL_LIBS = libfixture.la libmanager.la $(UNIT_LIBS)

tests_protocol_commit_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_library_test_LDADD = $(PROTOCOL_LIBS)
tests_protocol_token_test_LDADD = $(PROTOCOL_LIBS)
