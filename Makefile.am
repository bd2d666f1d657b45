# One make for the whole tree: each folder lists its own files in a build.mk.

ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -include config.h -I$(top_srcdir) $(OPENSSL_CFLAGS) $(SODIUM_CFLAGS) \
	$(JANSSON_CFLAGS) $(ISAL_CFLAGS) $(EVENT_CFLAGS) $(SQLITE_CFLAGS) $(GSSAPI_CFLAGS) \
	$(SECCOMP_CFLAGS) $(EVHTTP_CFLAGS) $(LIBPQ_CFLAGS) $(CHECK_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread $(WARN_CFLAGS) $(HARDEN_CFLAGS)
AM_LDFLAGS = $(HARDEN_LDFLAGS)
LTCOMPILE = $(SHELL) $(top_srcdir)/m4/compile-pic $@ $(COMPILE)

bin_PROGRAMS =
noinst_PROGRAMS =
noinst_LTLIBRARIES =
check_PROGRAMS =
check_LTLIBRARIES =
dist_man_MANS =
TESTS =
CLEANFILES =
EXTRA_DIST = LICENSE docs m4/compile-pic

include common/build.mk
include security/build.mk
include policy/build.mk
include libclient/build.mk
include daemons/build.mk
include admin/build.mk
include man/build.mk
include debian/build.mk
include tests/build.mk
