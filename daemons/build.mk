bin_PROGRAMS += bin/sheaf-diskd bin/sheaf-managerd
noinst_LTLIBRARIES += libdaemon.la libdisk.la libmanager.la
DAEMON_LIBS = libdaemon.la libpolicy.la libsecurity.la libcommon.la

libdaemon_la_LIBADD = $(EVHTTP_LIBS)
libdaemon_la_SOURCES = daemons/daemon.c daemons/daemon.h daemons/monitor.c daemons/monitor.h

bin_sheaf_diskd_SOURCES = daemons/disk/main.c
bin_sheaf_diskd_LDADD = libdisk.la $(DAEMON_LIBS)
libdisk_la_SOURCES = \
	daemons/disk/core/gate.c daemons/disk/core/gate.h \
	daemons/disk/core/ledger.c daemons/disk/core/ledger.h \
	daemons/disk/core/settings.c daemons/disk/core/settings.h \
	daemons/disk/heartbeat.c daemons/disk/heartbeat.h \
	daemons/disk/metrics.c daemons/disk/metrics.h \
	daemons/disk/run.c daemons/disk/run.h \
	daemons/disk/serve/beam.c \
	daemons/disk/serve/connection.c daemons/disk/serve/connection.h \
	daemons/disk/serve/lists.c \
	daemons/disk/serve/read.c \
	daemons/disk/serve/request.c \
	daemons/disk/serve/scheduler.c daemons/disk/serve/scheduler.h \
	daemons/disk/serve/server.h \
	daemons/disk/serve/upload.c \
	daemons/disk/store/disk.c daemons/disk/store/disk.h \
	daemons/disk/store/draft.c daemons/disk/store/draft.h \
	daemons/disk/store/journal.c daemons/disk/store/journal.h \
	daemons/disk/store/key_number.c daemons/disk/store/key_number.h \
	daemons/disk/store/scan.c \
	daemons/disk/store/shard.c daemons/disk/store/shard.h \
	daemons/disk/store/shard_format.c daemons/disk/store/shard_format.h \
	daemons/disk/survey.c daemons/disk/survey.h \
	daemons/disk/usage.c daemons/disk/usage.h

bin_sheaf_managerd_SOURCES = daemons/manager/main.c
bin_sheaf_managerd_LDADD = libmanager.la libclient.la $(DAEMON_LIBS)
libmanager_la_LIBADD = $(SQLITE_LIBS) $(LIBPQ_LIBS)
libmanager_la_SOURCES = \
	daemons/manager/answers.c daemons/manager/answers.h \
	daemons/manager/archive/archivist.c daemons/manager/archive/archivist.h \
	daemons/manager/archive/courier.c daemons/manager/archive/courier.h \
	daemons/manager/archive/crate.c daemons/manager/archive/crate.h \
	daemons/manager/archive/manifest.c daemons/manager/archive/manifest.h \
	daemons/manager/catalog/db.c daemons/manager/catalog/db.h \
	daemons/manager/catalog/driver.h \
	daemons/manager/catalog/notes.c daemons/manager/catalog/notes.h \
	daemons/manager/catalog/postgres.c \
	daemons/manager/catalog/schema.c daemons/manager/catalog/schema.h \
	daemons/manager/catalog/segment.c daemons/manager/catalog/segment.h \
	daemons/manager/catalog/sqlite.c \
	daemons/manager/catalog/table.c daemons/manager/catalog/table.h \
	daemons/manager/catalog/tree.c daemons/manager/catalog/tree.h \
	daemons/manager/core/dataset.c daemons/manager/core/dataset.h \
	daemons/manager/core/keyring.c daemons/manager/core/keyring.h \
	daemons/manager/core/manager.h \
	daemons/manager/core/presence.c daemons/manager/core/presence.h \
	daemons/manager/core/settings.c daemons/manager/core/settings.h \
	daemons/manager/core/vault.c daemons/manager/core/vault.h \
	daemons/manager/dispatch.c \
	daemons/manager/journal/backup.c \
	daemons/manager/journal/callers.c \
	daemons/manager/journal/chapter.c daemons/manager/journal/chapter.h \
	daemons/manager/journal/history.h \
	daemons/manager/journal/journal.c daemons/manager/journal/journal.h \
	daemons/manager/journal/keepers.c daemons/manager/journal/keepers.h \
	daemons/manager/mend/balance.c \
	daemons/manager/mend/group.c daemons/manager/mend/group.h \
	daemons/manager/mend/judge.c \
	daemons/manager/mend/mender.c daemons/manager/mend/mender.h \
	daemons/manager/mend/relay.c daemons/manager/mend/relay.h \
	daemons/manager/mend/repair.c \
	daemons/manager/mend/rewrite.c \
	daemons/manager/mend/watch.c daemons/manager/mend/watch.h \
	daemons/manager/metrics.c daemons/manager/metrics.h \
	daemons/manager/offline/offline.c daemons/manager/offline/offline.h \
	daemons/manager/offline/recover.c \
	daemons/manager/ops/accounts.c \
	daemons/manager/ops/backup.c \
	daemons/manager/ops/catalogue/chunks.c \
	daemons/manager/ops/catalogue/find.c \
	daemons/manager/ops/catalogue/notes.c \
	daemons/manager/ops/catalogue/retain.c \
	daemons/manager/ops/catalogue/tiers.c \
	daemons/manager/ops/consent/attributes.c \
	daemons/manager/ops/consent/grants.c \
	daemons/manager/ops/consent/groups.c \
	daemons/manager/ops/consent/policies.c \
	daemons/manager/ops/consent/records.c \
	daemons/manager/ops/consent/set_keys.c \
	daemons/manager/ops/consent/stakeholders.c \
	daemons/manager/ops/data/commit.c \
	daemons/manager/ops/data/listing.c \
	daemons/manager/ops/data/names.c \
	daemons/manager/ops/data/read.c \
	daemons/manager/ops/data/renew.c \
	daemons/manager/ops/data/reserve.c \
	daemons/manager/ops/data/resume.c \
	daemons/manager/ops/data/write.c \
	daemons/manager/ops/disks/backlog.c \
	daemons/manager/ops/disks/cluster.c \
	daemons/manager/ops/disks/enrolment.c \
	daemons/manager/ops/disks/heartbeat.c \
	daemons/manager/ops/disks/terms.c \
	daemons/manager/ops/disks/upkeep.c \
	daemons/manager/ops/edit/open.c \
	daemons/manager/ops/edit/patch.c \
	daemons/manager/ops/edit/ranges.c \
	daemons/manager/ops/login.c \
	daemons/manager/ops/ops.h \
	daemons/manager/ops/rotation.c \
	daemons/manager/ops/sets.c \
	daemons/manager/ops/tenants.c \
	daemons/manager/peers/seat.c daemons/manager/peers/seat.h \
	daemons/manager/plan/placement.c daemons/manager/plan/placement.h \
	daemons/manager/plan/plan.c daemons/manager/plan/plan.h \
	daemons/manager/plan/planner.c daemons/manager/plan/planner.h \
	daemons/manager/plan/reservation.c daemons/manager/plan/reservation.h \
	daemons/manager/plan/sites.c daemons/manager/plan/sites.h \
	daemons/manager/rights/access.c daemons/manager/rights/access.h \
	daemons/manager/rights/audit.c daemons/manager/rights/audit.h \
	daemons/manager/rights/cursor.c daemons/manager/rights/cursor.h \
	daemons/manager/rights/facts.c daemons/manager/rights/facts.h \
	daemons/manager/rights/retention.c daemons/manager/rights/retention.h \
	daemons/manager/rights/revocation.c daemons/manager/rights/revocation.h \
	daemons/manager/rights/standing.c daemons/manager/rights/standing.h \
	daemons/manager/run.c daemons/manager/run.h \
	daemons/manager/session.c \
	daemons/manager/transfer/claims.c daemons/manager/transfer/claims.h \
	daemons/manager/transfer/commit.c daemons/manager/transfer/commit.h \
	daemons/manager/transfer/extents.c daemons/manager/transfer/extents.h \
	daemons/manager/transfer/fixed.c daemons/manager/transfer/fixed.h \
	daemons/manager/transfer/handle.c daemons/manager/transfer/handle.h \
	daemons/manager/transfer/lease.c daemons/manager/transfer/lease.h \
	daemons/manager/transfer/receipts.c daemons/manager/transfer/receipts.h \
	daemons/manager/transfer/reclaim.c daemons/manager/transfer/reclaim.h \
	daemons/manager/work/chores.c daemons/manager/work/chores.h \
	daemons/manager/work/shelf.c daemons/manager/work/shelf.h

noinst_LTLIBRARIES += libgateway.la
libgateway_la_SOURCES = daemons/gateway.c daemons/gateway.h

include daemons/web/build.mk

if HAVE_FUSE
bin_PROGRAMS += bin/sheaf-mount
bin_sheaf_mount_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS)
bin_sheaf_mount_LDADD = libgateway.la libagent.la $(FUSE_LIBS)
bin_sheaf_mount_SOURCES = \
	daemons/mount/attributes.c \
	daemons/mount/files.c \
	daemons/mount/inodes.c daemons/mount/inodes.h \
	daemons/mount/listing.c \
	daemons/mount/locks.c \
	daemons/mount/main.c daemons/mount/mount.h \
	daemons/mount/names.c
endif

if HAVE_NBDKIT
nbdkitplugin_LTLIBRARIES = nbdkit-sheaf-plugin.la
nbdkit_sheaf_plugin_la_SOURCES = daemons/nbd/plugin.c
nbdkit_sheaf_plugin_la_CPPFLAGS = $(AM_CPPFLAGS) $(NBDKIT_CFLAGS)
nbdkit_sheaf_plugin_la_LIBADD = libagent.la
# It stays loaded, since the libraries that it starts keep state until the process ends.
nbdkit_sheaf_plugin_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -Wl,-z,nodelete \
	-export-symbols-regex '^plugin_init$$'
endif
