bin_PROGRAMS += bin/sheaf-diskd bin/sheaf-managerd
noinst_LTLIBRARIES += libdaemon.la libdisk.la libmanager.la
DAEMON_LIBS = libdaemon.la libpolicy.la libsecurity.la libcommon.la

libdaemon_la_SOURCES = daemons/daemon.c daemons/daemon.h

bin_sheaf_diskd_SOURCES = daemons/disk/main.c
bin_sheaf_diskd_LDADD = libdisk.la $(DAEMON_LIBS)
libdisk_la_SOURCES = \
	daemons/disk/connection.c daemons/disk/connection.h \
	daemons/disk/gate.c daemons/disk/gate.h \
	daemons/disk/heartbeat.c \
	daemons/disk/ledger.c daemons/disk/ledger.h \
	daemons/disk/read.c \
	daemons/disk/request.c \
	daemons/disk/server.c daemons/disk/server.h \
	daemons/disk/settings.c daemons/disk/settings.h \
	daemons/disk/store/disk.c daemons/disk/store/disk.h \
	daemons/disk/store/draft.c daemons/disk/store/draft.h \
	daemons/disk/store/shard.c daemons/disk/store/shard.h \
	daemons/disk/store/shard_format.c daemons/disk/store/shard_format.h \
	daemons/disk/upload.c

bin_sheaf_managerd_SOURCES = daemons/manager/main.c
bin_sheaf_managerd_LDADD = libmanager.la $(DAEMON_LIBS)
libmanager_la_LIBADD = $(SQLITE_LIBS)
libmanager_la_SOURCES = \
	daemons/manager/access.c daemons/manager/access.h \
	daemons/manager/catalog/db.c daemons/manager/catalog/db.h \
	daemons/manager/catalog/schema.c daemons/manager/catalog/schema.h \
	daemons/manager/catalog/segment.c daemons/manager/catalog/segment.h \
	daemons/manager/catalog/tree.c daemons/manager/catalog/tree.h \
	daemons/manager/cursor.c daemons/manager/cursor.h \
	daemons/manager/dataset.c daemons/manager/dataset.h \
	daemons/manager/dispatch.c \
	daemons/manager/keyring.c daemons/manager/keyring.h \
	daemons/manager/lease.c daemons/manager/lease.h \
	daemons/manager/manager.c daemons/manager/manager.h \
	daemons/manager/ops/accounts.c \
	daemons/manager/ops/cluster.c \
	daemons/manager/ops/commit.c \
	daemons/manager/ops/heartbeat.c \
	daemons/manager/ops/listing.c \
	daemons/manager/ops/login.c \
	daemons/manager/ops/names.c \
	daemons/manager/ops/ops.h \
	daemons/manager/ops/policies.c \
	daemons/manager/ops/read.c \
	daemons/manager/ops/renew.c \
	daemons/manager/ops/sets.c \
	daemons/manager/ops/tenants.c \
	daemons/manager/ops/write.c \
	daemons/manager/placement.c daemons/manager/placement.h \
	daemons/manager/plan.c daemons/manager/plan.h \
	daemons/manager/presence.c daemons/manager/presence.h \
	daemons/manager/reclaim.c daemons/manager/reclaim.h \
	daemons/manager/revocation.c daemons/manager/revocation.h \
	daemons/manager/session.c \
	daemons/manager/settings.c daemons/manager/settings.h
