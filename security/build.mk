noinst_LTLIBRARIES += libsecurity.la
libsecurity_la_LIBADD = $(OPENSSL_LIBS) $(SODIUM_LIBS) $(IPSEC_MB_LIBS) $(GSSAPI_LIBS) \
	$(SECCOMP_LIBS)
libsecurity_la_SOURCES = \
	security/channel/channel.c security/channel/channel.h \
	security/channel/datagram.c security/channel/datagram.h \
	security/channel/endpoint.c security/channel/endpoint.h \
	security/channel/exchange.c security/channel/exchange.h \
	security/cipher/content.c security/cipher/content.h \
	security/cipher/gcm.c security/cipher/gcm.h \
	security/cipher/gcm_vaes.c \
	security/cipher/seal.c security/cipher/seal.h \
	security/identity.h \
	security/keys/key_file.c security/keys/key_file.h \
	security/keys/secret.c security/keys/secret.h \
	security/keys/signing.c security/keys/signing.h \
	security/login/kerberos.c security/login/kerberos.h \
	security/login/x509.c security/login/x509.h \
	security/sandbox.c security/sandbox.h \
	security/setting.c security/setting.h \
	security/statement/attribute.c security/statement/attribute.h \
	security/statement/checkpoint.c security/statement/checkpoint.h \
	security/statement/custody.c security/statement/custody.h \
	security/statement/descriptor.c security/statement/descriptor.h \
	security/statement/grant.c security/statement/grant.h \
	security/statement/login.c security/statement/login.h \
	security/statement/token.c security/statement/token.h
