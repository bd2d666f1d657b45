AC_INIT([sheaf], [0.1.0])
AC_CONFIG_SRCDIR([libclient/sheaf.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_SYS_LARGEFILE
AM_PROG_AR
LT_INIT([disable-static])
PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR

dnl Libraries. All that are missing are named in one go.
SHEAF_NEED([OPENSSL], [openssl >= 3.0], [libssl-dev])
SHEAF_NEED([SODIUM], [libsodium >= 1.0.18], [libsodium-dev])
SHEAF_NEED([JANSSON], [jansson >= 2.14], [libjansson-dev])
SHEAF_NEED([ISAL], [libisal >= 2.30], [libisal-dev])
SHEAF_NEED([EVENT], [libevent_core >= 2.1], [libevent-dev])
SHEAF_NEED([EVHTTP], [libevent_extra >= 2.1], [libevent-dev])
SHEAF_NEED([GSSAPI], [krb5-gssapi], [libkrb5-dev])
SHEAF_NEED([SECCOMP], [libseccomp >= 2.5], [libseccomp-dev])
SHEAF_NEED([SQLITE], [sqlite3 >= 3.37], [libsqlite3-dev])
SHEAF_NEED([LIBPQ], [libpq >= 14], [libpq-dev])
AS_IF([test -n "$sheaf_missing"], [AC_MSG_ERROR([these libraries are missing:$sheaf_missing])])

PKG_CHECK_MODULES([CHECK], [check >= 0.15], [],
    [AC_MSG_WARN([Check is missing (Debian: check), so "make check" will not build])])

SHEAF_WANT([VIPS], [vips], [vips >= 8.13], [libvips-dev], [sheaf-tiler, for image files])
SHEAF_WANT([FUSE], [fuse], [fuse3 >= 3.12], [libfuse3-dev], [sheaf-mount])
SHEAF_WANT([NBDKIT], [nbdkit], [nbdkit >= 1.32], [nbdkit-plugin-dev], [the plugin for volumes])

dnl nbdkit finds a plugin by its short name only in its own directory.
AC_ARG_WITH([nbdkit-plugindir],
    [AS_HELP_STRING([--with-nbdkit-plugindir=DIR], [where the plugin is installed])],
    [nbdkitplugindir=$withval],
    [AS_CASE([$prefix], [NONE | /usr | /usr/local],
        [nbdkitplugindir=$($PKG_CONFIG --silence-errors --variable=plugindir nbdkit)])])
AC_SUBST([nbdkitplugindir], [${nbdkitplugindir:-'${libdir}/nbdkit/plugins'}])

AC_ARG_WITH([ipsec-mb],
    [AS_HELP_STRING([--without-ipsec-mb], [take AES-GCM from OpenSSL even where it lacks VAES])],
    [], [with_ipsec_mb=auto])
AS_IF([test "$with_ipsec_mb" = auto], [PKG_CHECK_EXISTS([openssl >= 3.1], [with_ipsec_mb=no])])
AS_IF([test "$with_ipsec_mb" != no],
    [AC_CHECK_LIB([IPSec_MB], [init_mb_mgr_auto],
        [AC_SUBST([IPSEC_MB_LIBS], [-lIPSec_MB])
         AC_DEFINE([HAVE_IPSEC_MB], [1], [Define to take AES-GCM from intel-ipsec-mb.])],
        [AS_IF([test "$with_ipsec_mb" = yes], [AC_MSG_ERROR([intel-ipsec-mb is missing])])])])

dnl Compiler flags: each is used where the tool chain accepts it.
SHEAF_FLAGS([WARN_CFLAGS], [CFLAGS],
    [-Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wundef -Wvla -Wwrite-strings
     -Wstrict-prototypes -Wmissing-prototypes -Wpointer-arith -Wimplicit-fallthrough
     -Wduplicated-cond -Wlogical-op -Wno-missing-field-initializers])
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WARN_CFLAGS="$WARN_CFLAGS -Werror"])

SHEAF_FLAGS([HARDEN_CFLAGS], [CFLAGS],
    [-fstack-protector-strong -fstack-clash-protection -fcf-protection
     -mbranch-protection=standard -fno-strict-overflow -fno-delete-null-pointer-checks])
SHEAF_FLAGS([HARDEN_LDFLAGS], [LDFLAGS],
    [-Wl,-z,relro -Wl,-z,now -Wl,-z,noexecstack -Wl,--as-needed])

AC_ARG_ENABLE([sanitizers],
    [AS_HELP_STRING([--enable-sanitizers@<:@=LIST@:>@], [build with sanitizers (address,undefined)])])
AS_CASE([$enable_sanitizers], [yes], [enable_sanitizers=address,undefined], [no], [enable_sanitizers=])
AS_IF([test -n "$enable_sanitizers"],
    [HARDEN_CFLAGS="$HARDEN_CFLAGS -fsanitize=$enable_sanitizers -fno-sanitize-recover=all"
     HARDEN_CFLAGS="$HARDEN_CFLAGS -fno-omit-frame-pointer"
     dnl The shared one loads libstdc++, and has 6 MB of variables for each leak check to read.
     SHEAF_FLAGS([HARDEN_LDFLAGS], [LDFLAGS], [-static-libubsan])
     dnl It links the many test programs in a third of the time.
     SHEAF_FLAGS([HARDEN_LDFLAGS], [LDFLAGS], [-fuse-ld=gold])],
    [SHEAF_FORTIFY([HARDEN_CFLAGS])])
AM_CONDITIONAL([SANITIZED], [test -n "$enable_sanitizers"])

AC_CONFIG_FILES([Makefile libclient/sheaf.pc])
AC_OUTPUT
