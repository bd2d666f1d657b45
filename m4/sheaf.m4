dnl SHEAF_NEED(PREFIX, MODULE, DEBIAN-PACKAGE): find a library, or add it to $sheaf_missing.
AC_DEFUN([SHEAF_NEED], [PKG_CHECK_MODULES([$1], [$2], [], [sheaf_missing="$sheaf_missing
  $2 (Debian: $3)"])])

dnl SHEAF_FLAGS(VARIABLE, CFLAGS|LDFLAGS, FLAGS): append each of FLAGS that builds without a warning.
AC_DEFUN([SHEAF_FLAGS], [
sheaf_flags="$3"
for flag in $sheaf_flags; do
    AC_MSG_CHECKING([whether $CC accepts $flag])
    sheaf_saved=$$2
    $2="$$2 -Werror $flag"
    AC_LINK_IFELSE([AC_LANG_SOURCE([int main(void) { return 0; }])],
        [AC_MSG_RESULT([yes]); $1="$$1 $flag"], [AC_MSG_RESULT([no])])
    $2=$sheaf_saved
done
AC_SUBST([$1])])

dnl SHEAF_FORTIFY(VARIABLE): append the highest _FORTIFY_SOURCE that works, unless one is set.
AC_DEFUN([SHEAF_FORTIFY], [
AC_MSG_CHECKING([for the level of _FORTIFY_SOURCE to add])
sheaf_level=none
sheaf_saved=$CFLAGS
for level in 2 3; do
    CFLAGS="$sheaf_saved -Werror -D_FORTIFY_SOURCE=$level"
    AC_COMPILE_IFELSE([AC_LANG_SOURCE([[
#include <string.h>
#ifndef __OPTIMIZE__
#error needs optimisation
#endif
]])], [sheaf_level=$level])
done
CFLAGS=$sheaf_saved
AC_MSG_RESULT([$sheaf_level])
AS_IF([test $sheaf_level != none], [$1="$$1 -D_FORTIFY_SOURCE=$sheaf_level"])])

dnl SHEAF_WANT(VARIABLE, OPTION, MODULE, DEBIAN-PACKAGE, PURPOSE): a library that one part needs,
dnl and the conditional HAVE_VARIABLE. Its headers are not ours to warn of.
AC_DEFUN([SHEAF_WANT],
    [AC_ARG_WITH([$2], [AS_HELP_STRING([--without-$2], [leave out $5])], [], [with_$2=auto])
     AS_IF([test "$with_$2" != no],
        [PKG_CHECK_MODULES([$1], [$3], [with_$2=yes],
            [AS_IF([test "$with_$2" = yes], [AC_MSG_ERROR([$3 is missing (Debian: $4)])])])])
     AM_CONDITIONAL([HAVE_$1], [test "$with_$2" = yes])
     $1_CFLAGS=$(echo " $$1_CFLAGS" | sed 's/ -I/ -isystem /g')])
