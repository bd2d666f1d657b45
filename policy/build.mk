noinst_LTLIBRARIES += libpolicy.la
libpolicy_la_SOURCES = \
	policy/agreement.c policy/agreement.h \
	policy/condition.h policy/render.h \
	policy/decide.c policy/explain.c \
	policy/labels.c policy/labels.h \
	policy/network.c policy/when.c policy/who.c \
	policy/policy.c policy/policy.h \
	policy/zone.c policy/zone.h
