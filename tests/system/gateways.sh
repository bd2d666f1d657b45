# shellcheck shell=bash
# Mounts and volumes for a case, which end with it.

# shellcheck source=tests/system/terms.sh
source "$(dirname "${BASH_SOURCE[0]}")/terms.sh"

PATH=$PATH:/usr/sbin:/sbin

# mount_at DIR NAME [OPTION]...: its log is DIR.log, and its process id is in DIR.pid.
mount_at() {
    [[ -r /dev/fuse && -w /dev/fuse ]] || skip "this user cannot use /dev/fuse"
    mkdir -p "$1"
    sheaf mount --foreground "${@:3}" "$2" "$1" 2>>"$1.log" &
    echo $! >"$1.pid"
    eventually is_mounted "$1"
}

is_mounted() {
    grep -qF " $PWD/$1 fuse" /proc/self/mounts
}

# unmount DIR: the mount's process ends well.
unmount() {
    eventually fusermount3 -u "$1"
    ends_with 0 "$(<"$1.pid")" || fail "$(<"$1.log")"
}

# serve_volume SOCKET OBJ [PARAMETER]...: its address is then in $uri.
serve_volume() {
    local plugin sanitizer
    plugin=$(find "${plugin_build:-$SHEAF_BUILD}" -name nbdkit-sheaf-plugin.so -print -quit)
    rm -f "$1" "$1.pid"
    # If p11-kit starts first, the sanitizer starts inside its newlocale() and ruins glibc's lock on
    # the locale. What is preloaded starts last. The search for leaks hangs in nbdkit all the same.
    sanitizer=$(ldd "$plugin" | awk '/libasan/ { print $3 }')
    ASAN_OPTIONS+=:detect_leaks=0 LD_PRELOAD=${sanitizer:+$sanitizer libp11-kit.so.0} \
        nbdkit --foreground --pidfile "$1.pid" -U "$1" "$plugin" object="$2" "${@:3}" 2>>"$1.log" &
    eventually test -s "$1.pid"
    # shellcheck disable=SC2034 # for the tests
    uri="nbd+unix:///?socket=$PWD/$1"
}

# end_volume SOCKET
end_volume() {
    kill "$(<"$1.pid")"
    ends_with 0 "$(<"$1.pid")" || fail "$(<"$1.log")"
}
