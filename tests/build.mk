UNIT_LIBS = libagent.la $(CHECK_LIBS)
EXTRA_DIST += tests/unit/unit.h

include tests/unit/core.mk
include tests/unit/policy.mk
include tests/unit/admin.mk
include tests/protocol/build.mk
