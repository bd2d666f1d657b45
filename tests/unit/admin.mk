check_PROGRAMS += tests/unit/cli tests/unit/tree
TESTS += tests/unit/cli tests/unit/tree
tests_unit_cli_LDADD = libadmin.la $(UNIT_LIBS)
tests_unit_tree_LDADD = libadmin.la $(UNIT_LIBS)
