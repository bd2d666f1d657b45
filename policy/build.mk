noinst_LTLIBRARIES += libpolicy.la
libpolicy_la_SOURCES = \
	policy/agreement.c policy/agreement.h \
	policy/condition.h policy/render.h \
	policy/decide.c policy/explain.c \
	policy/labels.c policy/labels.h \
	policy/network.c policy/when.c policy/who.c \
	policy/policy.c policy/policy.h \
	policy/zone.c policy/zone.h

policyexamplesdir = $(docdir)/examples/policies
dist_policyexamples_DATA = \
	policy/examples/clinic.json policy/examples/ethics-board.json policy/examples/clinic.decisions \
	policy/examples/embargo.json policy/examples/embargo.decisions \
	policy/examples/instrument.json policy/examples/instrument.decisions \
	policy/examples/lab.json policy/examples/lab.decisions
