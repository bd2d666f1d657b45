check_PROGRAMS += tests/unit/cli tests/unit/tree
TESTS += tests/unit/cli tests/unit/tree
tests_unit_cli_LDADD = libadmin.la $(UNIT_LIBS)
tests_unit_tree_LDADD = libadmin.la $(UNIT_LIBS)

check_PROGRAMS += tests/unit/catalog_test
TESTS += tests/unit/catalog_test
tests_unit_catalog_test_LDADD = libmanager.la $(DAEMON_LIBS) $(SQLITE_LIBS) $(CHECK_LIBS)

check_PROGRAMS += tests/unit/ports_test
TESTS += tests/unit/ports_test
tests_unit_ports_test_SOURCES = tests/unit/ports_test.c admin/local/ports.c
tests_unit_ports_test_LDADD = $(UNIT_LIBS)
