# Tests that inject faults into the real programs. See docs/testing.md.

fault_tests = tests/faults/torture tests/faults/power_loss tests/faults/nth_call
check_PROGRAMS += $(fault_tests)
TESTS += $(fault_tests)

check_LTLIBRARIES += librig.la
librig_la_SOURCES = \
	tests/faults/await.c \
	tests/faults/board.h \
	tests/faults/rig.c tests/faults/rig.h \
	tests/faults/version.c tests/faults/version.h
EXTRA_librig_la_DEPENDENCIES = tests/faults/preload.so
RIG_LIBS = librig.la libagent.la $(SQLITE_LIBS)

tests_faults_torture_SOURCES = tests/faults/torture.c \
	tests/faults/workload.c tests/faults/workload.h
tests_faults_torture_LDADD = $(RIG_LIBS)
tests_faults_power_loss_SOURCES = tests/faults/power_loss.c \
	tests/faults/platter.c tests/faults/platter.h
tests_faults_power_loss_LDADD = $(RIG_LIBS)
tests_faults_nth_call_LDADD = $(RIG_LIBS)

# Never with a sanitizer: it stands in front of that one's allocator, and runs before it starts.
tests/faults/preload.so: tests/faults/preload.c tests/faults/board.h
	$(AM_V_CC)$(MKDIR_P) $(@D) && $(CC) -std=gnu11 -D_GNU_SOURCE -I$(top_srcdir) $(WARN_CFLAGS) \
		-O2 -g -fno-omit-frame-pointer -pthread -shared -fPIC -o $@ \
		$(srcdir)/tests/faults/preload.c -ldl
EXTRA_DIST += tests/faults/preload.c
CLEANFILES += tests/faults/preload.so

.PHONY: torture power-loss nth-call

torture: all-am tests/faults/torture$(EXEEXT)
	@$(AM_TESTS_ENVIRONMENT) tests/faults/torture seconds=$(SECONDS) faults=$(FAULTS) seed=$(SEED)

power-loss: all-am tests/faults/power_loss$(EXEEXT)
	@$(AM_TESTS_ENVIRONMENT) tests/faults/power_loss all

nth-call: all-am tests/faults/nth_call$(EXEEXT)
	@$(AM_TESTS_ENVIRONMENT) tests/faults/nth_call 1 '$(CASES)'
