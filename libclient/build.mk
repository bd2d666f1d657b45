# libagent is all of libsheaf and the floors below it, with nothing hidden, for the tools and tests.
noinst_LTLIBRARIES += libclient.la libagent.la
libagent_la_SOURCES =
libagent_la_LIBADD = libclient.la libpolicy.la libsecurity.la libcommon.la
libclient_la_SOURCES = \
	libclient/blocks/blocks.c libclient/blocks/blocks.h \
	libclient/blocks/image.c \
	libclient/blocks/index.c libclient/blocks/index.h \
	libclient/blocks/predict.c \
	libclient/blocks/receiver.c \
	libclient/blocks/ticket.c libclient/blocks/ticket.h \
	libclient/blocks/tiles.c libclient/blocks/tiles.h \
	libclient/blocks/tiling.c libclient/blocks/tiling.h \
	libclient/blocks/writer.c libclient/blocks/writer.h \
	libclient/catalogue/card.c libclient/catalogue/card.h \
	libclient/catalogue/stat.c \
	libclient/catalogue/tier.c \
	libclient/catalogue/type.c \
	libclient/control.c libclient/control.h \
	libclient/edit/changes.c libclient/edit/changes.h \
	libclient/edit/cursors.c \
	libclient/edit/editor.c libclient/edit/editor.h \
	libclient/edit/flush.c \
	libclient/edit/leases.c \
	libclient/edit/merge.c \
	libclient/edit/private.h \
	libclient/edit/steward.c libclient/edit/steward.h \
	libclient/engine/band.c libclient/engine/band.h \
	libclient/engine/cells.c \
	libclient/engine/chunk.c libclient/engine/chunk.h \
	libclient/engine/engine.c libclient/engine/engine.h \
	libclient/engine/errand.c libclient/engine/errand.h \
	libclient/engine/fetch.c libclient/engine/fetch.h \
	libclient/engine/lanes.c \
	libclient/engine/link.c libclient/engine/link.h \
	libclient/engine/link_datagram.c \
	libclient/engine/link_private.h \
	libclient/engine/link_trace.c \
	libclient/engine/link_wire.c \
	libclient/engine/plan.c libclient/engine/plan.h \
	libclient/engine/store.c libclient/engine/store.h \
	libclient/file.c \
	libclient/keys/set_keys.c libclient/keys/set_keys.h \
	libclient/library.c \
	libclient/names.c \
	libclient/read/download.c \
	libclient/read/info.h \
	libclient/read/page.c libclient/read/page.h \
	libclient/read/proof.c libclient/read/proof.h \
	libclient/read/stream.c libclient/read/stream.h \
	libclient/read/unlock.c libclient/read/unlock.h \
	libclient/reserve.c \
	libclient/rights/audit.c \
	libclient/rights/grant.c \
	libclient/rights/rotation.c \
	libclient/session/call.c libclient/session/call.h \
	libclient/session/config.c libclient/session/config.h \
	libclient/session/credentials.c \
	libclient/session/grant_file.c libclient/session/grant_file.h \
	libclient/session/keeper.c \
	libclient/session/login.c \
	libclient/session/memory.c libclient/session/memory.h \
	libclient/session/session.h \
	libclient/sheaf.h \
	libclient/write/chunker.c libclient/write/chunker.h \
	libclient/write/file.c \
	libclient/write/parcel.c \
	libclient/write/source.c \
	libclient/write/upload.c libclient/write/upload.h

lib_LTLIBRARIES = libsheaf.la
libsheaf_la_SOURCES =
libsheaf_la_LIBADD = libclient.la libsecurity.la libcommon.la
libsheaf_la_LDFLAGS = $(AM_LDFLAGS) -no-undefined -version-info 1:0:0 \
	-Wl,--version-script=$(srcdir)/libclient/sheaf.map
EXTRA_libsheaf_la_DEPENDENCIES = libclient/sheaf.map
include_HEADERS = libclient/sheaf.h
pkgconfig_DATA = libclient/sheaf.pc
EXTRA_DIST += libclient/sheaf.map

noinst_PROGRAMS += libclient/examples/flyover libclient/examples/roundtrip
libclient_examples_flyover_CPPFLAGS = -I$(srcdir)/libclient
libclient_examples_flyover_LDADD = libsheaf.la
libclient_examples_roundtrip_CPPFLAGS = -I$(srcdir)/libclient
libclient_examples_roundtrip_LDADD = libsheaf.la
libexampledir = $(docdir)/examples
dist_libexample_DATA = libclient/examples/flyover.c libclient/examples/roundtrip.c
