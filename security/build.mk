noinst_LTLIBRARIES += libsecurity.la
libsecurity_la_LIBADD = $(OPENSSL_LIBS) $(SODIUM_LIBS) $(IPSEC_MB_LIBS)
libsecurity_la_SOURCES = \
	security/identity.h
