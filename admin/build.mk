noinst_LTLIBRARIES += libadmin.la
libadmin_la_SOURCES = \
	admin/cli/command.c admin/cli/command.h \
	admin/cli/complete.c \
	admin/cli/help.c \
	admin/cli/interrupt.c admin/cli/interrupt.h \
	admin/cli/option.c admin/cli/option.h \
	admin/cli/output.c admin/cli/output.h \
	admin/cli/parse.c \
	admin/cli/progress.c admin/cli/progress.h \
	admin/cli/reply.c admin/cli/reply.h \
	admin/login/login.c admin/login/login.h \
	admin/login/passphrase.c admin/login/passphrase.h \
	admin/media/helper.c admin/media/helper.h \
	admin/media/mjpeg.c admin/media/mjpeg.h \
	admin/media/preview.c admin/media/preview.h \
	admin/media/pyramid.c admin/media/pyramid.h \
	admin/shared/audit.c admin/shared/audit.h \
	admin/tree/draft.c admin/tree/draft.h \
	admin/tree/target.c admin/tree/target.h \
	admin/tree/unpack.c admin/tree/unpack.h \
	admin/tree/walk.c admin/tree/walk.h

bin_PROGRAMS += bin/sheaf
bin_sheaf_LDADD = libadmin.la libagent.la
bin_sheaf_SOURCES = \
	admin/sheaf/account.c \
	admin/sheaf/catalogue.c \
	admin/sheaf/edits.c \
	admin/sheaf/facts.c \
	admin/sheaf/frames.c \
	admin/sheaf/gateways.c \
	admin/sheaf/get.c \
	admin/sheaf/grants.c \
	admin/sheaf/keys.c \
	admin/sheaf/main.c \
	admin/sheaf/objects.c \
	admin/sheaf/operand.c \
	admin/sheaf/policy.c \
	admin/sheaf/put.c \
	admin/sheaf/sets.c \
	admin/sheaf/stock.c admin/sheaf/stock.h \
	admin/sheaf/tiles.c \
	admin/sheaf/verbs.h

if HAVE_VIPS
bin_PROGRAMS += bin/sheaf-tiler
bin_sheaf_tiler_SOURCES = admin/tiler/main.c
bin_sheaf_tiler_CPPFLAGS = $(AM_CPPFLAGS) $(VIPS_CFLAGS)
bin_sheaf_tiler_LDADD = libsecurity.la libcommon.la $(VIPS_LIBS)
endif

bin_PROGRAMS += bin/sheaf-admin
bin_sheaf_admin_LDADD = libadmin.la libagent.la
bin_sheaf_admin_SOURCES = \
	admin/local/daemon.c admin/local/daemon.h \
	admin/local/ports.c admin/local/ports.h \
	admin/local/site.c admin/local/site.h \
	admin/local/wishes.c admin/local/wishes.h \
	admin/sheaf-admin/cluster.c \
	admin/sheaf-admin/labels.c \
	admin/sheaf-admin/local.c \
	admin/sheaf-admin/main.c \
	admin/sheaf-admin/people.c \
	admin/sheaf-admin/recovery.c \
	admin/sheaf-admin/status.c \
	admin/sheaf-admin/upkeep.c \
	admin/sheaf-admin/verbs.h

bin_PROGRAMS += bin/sheaf-lab
bin_sheaf_lab_LDADD = libadmin.la libagent.la
bin_sheaf_lab_SOURCES = \
	admin/lab/export.c \
	admin/lab/lifelines.c \
	admin/lab/load.c \
	admin/lab/log.c admin/lab/log.h \
	admin/lab/main.c \
	admin/lab/model.c admin/lab/model.h \
	admin/lab/plan.c \
	admin/lab/probe.c \
	admin/lab/simulate.c \
	admin/lab/story.c admin/lab/story.h \
	admin/lab/summary.c \
	admin/lab/verbs.h \
	admin/lab/watch.c admin/lab/watch.h
lab_export = admin/lab/export.$(OBJEXT)
$(lab_export): admin/lab/page.html
EXTRA_DIST += admin/lab/page.html
modeldir = $(docdir)/examples/models
dist_model_DATA = admin/lab/models/shaped.json admin/lab/models/swift.json \
	admin/lab/models/thousand.json

# bash-completion looks for a file by the name of the command.
bashcompletiondir = $(datadir)/bash-completion/completions
bashcompletion_DATA = admin/completion/sheaf admin/completion/sheaf-admin admin/completion/sheaf-lab
zshcompletiondir = $(datadir)/zsh/site-functions
dist_zshcompletion_DATA = admin/completion/_sheaf
EXTRA_DIST += admin/completion/sheaf.bash
CLEANFILES += $(bashcompletion_DATA)

$(bashcompletion_DATA): admin/completion/sheaf.bash
	$(AM_V_GEN)$(MKDIR_P) $(@D) && cat $(srcdir)/admin/completion/sheaf.bash >$@
