noinst_LTLIBRARIES += libcommon.la
libcommon_la_LIBADD = $(JANSSON_LIBS) $(ISAL_LIBS) $(EVENT_LIBS)
libcommon_la_SOURCES = \
	common/base/base.h \
	common/base/buffer.c common/base/buffer.h \
	common/base/error.c common/base/error.h \
	common/base/text.c common/base/text.h \
	common/base/value.c common/base/value.h \
	common/format/armor.c common/format/armor.h \
	common/format/disk_message.c common/format/disk_message.h \
	common/format/entry.c common/format/entry.h \
	common/format/erasure.c common/format/erasure.h \
	common/format/journal.h \
	common/format/layout.c common/format/layout.h \
	common/format/message.c common/format/message.h \
	common/format/name.c common/format/name.h \
	common/format/tag.c common/format/tag.h \
	common/log/log.c common/log/log.h \
	common/log/trace.c common/log/trace.h \
	common/system/clock.c common/system/clock.h \
	common/system/file.c common/system/file.h \
	common/system/handover.c common/system/handover.h \
	common/system/loop.c common/system/loop.h \
	common/system/net.c common/system/net.h \
	common/system/pace.h \
	common/system/thread.c common/system/thread.h

include common/config/build.mk
