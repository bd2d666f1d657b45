policy_tests = \
	tests/unit/agreement_test \
	tests/unit/config_test \
	tests/unit/policy_test \
	tests/unit/policy_examples_test \
	tests/unit/policy_property_test \
	tests/unit/policy_zone_test \
	tests/unit/quantity_test
check_PROGRAMS += $(policy_tests)
TESTS += $(policy_tests)
EXTRA_DIST += tests/unit/policy_fixture.h

POLICY_TEST_LIBS = libpolicy.la libsecurity.la libcommon.la $(CHECK_LIBS)
tests_unit_agreement_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_config_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_policy_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_policy_examples_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_policy_property_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_policy_zone_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_quantity_test_LDADD = $(POLICY_TEST_LIBS)
