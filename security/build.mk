noinst_LTLIBRARIES += libsecurity.la
libsecurity_la_LIBADD = $(OPENSSL_LIBS) $(SODIUM_LIBS) $(IPSEC_MB_LIBS)
libsecurity_la_SOURCES = \
	security/channel/channel.c security/channel/channel.h \
	security/channel/endpoint.c security/channel/endpoint.h \
	security/channel/exchange.c security/channel/exchange.h \
	security/cipher/gcm.c security/cipher/gcm.h \
	security/cipher/gcm_vaes.c \
	security/cipher/seal.c security/cipher/seal.h \
	security/identity.h \
	security/keys/key_file.c security/keys/key_file.h \
	security/keys/secret.c security/keys/secret.h \
	security/keys/signing.c security/keys/signing.h \
	security/login.c security/login.h \
	security/setting.c security/setting.h \
	security/token.c security/token.h
