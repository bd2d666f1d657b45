bin_PROGRAMS += bin/sheaf-web
bin_sheaf_web_LDADD = libgateway.la libagent.la $(EVHTTP_LIBS) $(EVENT_LIBS)
bin_sheaf_web_SOURCES = \
	daemons/web/answer.c \
	daemons/web/assets.c \
	daemons/web/describe.c daemons/web/describe.h \
	daemons/web/download.c \
	daemons/web/exchange.c daemons/web/exchange.h \
	daemons/web/guard.c daemons/web/guard.h \
	daemons/web/listing.c \
	daemons/web/lobby.c daemons/web/lobby.h \
	daemons/web/main.c \
	daemons/web/media.c \
	daemons/web/object.c \
	daemons/web/picture.c daemons/web/picture.h \
	daemons/web/rights.c \
	daemons/web/routes.c daemons/web/routes.h \
	daemons/web/server.c daemons/web/server.h \
	daemons/web/tiers.c \
	daemons/web/viewers.c daemons/web/viewers.h

web_page = \
	daemons/web/page/agent.js \
	daemons/web/page/frames.js \
	daemons/web/page/icon.svg \
	daemons/web/page/index.html \
	daemons/web/page/listing.js \
	daemons/web/page/main.js \
	daemons/web/page/object.js \
	daemons/web/page/parts.js \
	daemons/web/page/pixels.js \
	daemons/web/page/rights.js \
	daemons/web/page/style.css \
	daemons/web/page/tiles.js
web_assets = daemons/web/assets.$(OBJEXT)
$(web_assets): $(web_page)
EXTRA_DIST += $(web_page)
