libcommon_la_SOURCES += \
	common/config/calendar.c common/config/calendar.h \
	common/config/config.c common/config/config.h common/config/syntax.c \
	common/config/timestamp.c \
	common/config/quantity.c common/config/quantity.h \
	common/config/spelling.c common/config/spelling.h
