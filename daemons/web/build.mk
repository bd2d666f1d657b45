bin_PROGRAMS += bin/sheaf-web
bin_sheaf_web_LDADD = libgateway.la libagent.la $(EVHTTP_LIBS) $(EVENT_LIBS)
bin_sheaf_web_SOURCES = \
	daemons/web/http/answer.c \
	daemons/web/routes/assets.c \
	daemons/web/routes/describe.c daemons/web/routes/describe.h \
	daemons/web/routes/download.c \
	daemons/web/http/exchange.c daemons/web/http/exchange.h \
	daemons/web/http/guard.c daemons/web/http/guard.h \
	daemons/web/routes/listing.c \
	daemons/web/http/lobby.c daemons/web/http/lobby.h \
	daemons/web/main.c \
	daemons/web/routes/media.c \
	daemons/web/routes/object.c \
	daemons/web/routes/picture.c daemons/web/routes/picture.h \
	daemons/web/routes/rights.c \
	daemons/web/routes/routes.c daemons/web/routes/routes.h \
	daemons/web/server.c daemons/web/server.h \
	daemons/web/routes/tiers.c \
	daemons/web/routes/viewers.c daemons/web/routes/viewers.h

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
web_assets = daemons/web/routes/assets.$(OBJEXT)
$(web_assets): $(web_page)
EXTRA_DIST += $(web_page)
