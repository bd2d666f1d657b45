#!/usr/bin/env bash
# A clone makes an archive, from which Sheaf installs, and it then needs neither. Needs git.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/harness.sh"

# Each case builds on the one before. SHEAF_PREFIX, if set, keeps what is installed.
case_seconds=1800
jobs=-j${JOBS:-$(nproc)}
prefix=${SHEAF_PREFIX:-${SHEAF_WORK:-}/prefix}

# What a clone will hold once the work tree is committed.
files_of_a_clone() {
    comm -23 <(git -C "$top" ls-files --cached --others --exclude-standard | sort -u) \
        <(git -C "$top" ls-files --deleted | sort)
}

# works_from PREFIX: in a process of its own, which stops its cluster as it ends.
works_from() (
    export PATH=$1/bin:$PATH PKG_CONFIG_PATH=$1/lib/pkgconfig SHEAF_CONFIG=$PWD/cluster/client.json
    equal "$(type -P sheaf)" "$1/bin/sheaf"
    [[ -s $1/share/man/man1/sheaf.1 ]]
    equal "$(ls "$1/include")" sheaf.h

    cp "$top/libclient/examples/roundtrip.c" .
    read -ra flags < <(pkg-config --cflags --libs sheaf)
    cc -std=c99 -Wall -Wextra -Werror roundtrip.c "${flags[@]}" -o roundtrip

    trap 'sheaf-admin local down cluster' EXIT
    sheaf-admin local up cluster
    sheaf put roundtrip demo/files/program
    sheaf get demo/files/program - | cmp - roundtrip
    LD_LIBRARY_PATH=$1/lib ./roundtrip demo/files/example
)

# distcheck builds the archive as a release is built, installs it, and runs one quick test.
test_distcheck_passes_without_warnings() {
    mkdir "$work/clone"
    files_of_a_clone | tar -C "$top" -cf - -T - | tar -C "$work/clone" -xf -
    cd "$work/clone"
    autoreconf --install
    ./configure
    make "$jobs" distcheck DISTCHECK_CONFIGURE_FLAGS='--enable-werror CFLAGS=-O2' \
        check_PROGRAMS= TESTS=tests/system/demo.sh SAVE_PREFIX="$work/installed.tar"
    mv sheaf-*.tar.gz "$work/archive.tar.gz"
}

test_the_archive_lacks_no_file_of_a_clone() {
    tar -tf "$work/archive.tar.gz" | cut -d/ -f2- | sort >archived
    files_of_a_clone | grep -vE '^(\.git|\.ci/|README\.md$)' >cloned
    equal "$(comm -23 cloned archived)" ''
}

# Of all that distcheck made, only what it installed is put back, where it was.
test_what_is_installed_works_without_the_sources() {
    SHEAF_KEEP='' discard "$work/clone"
    tar -xPf "$work/installed.tar"
    works_from "$(echo "$work"/clone/sheaf-*/_inst)"
    rm -rf "$prefix"
    cp -a "$work"/clone/sheaf-*/_inst "$prefix"
}

test_the_installed_programs_are_hardened() {
    local program
    for program in "$prefix"/bin/* "$prefix/lib/libsheaf.so"; do
        readelf --wide --program-headers --dynamic --dyn-syms "$program" >elf
        grep -q GNU_RELRO elf
        grep -q BIND_NOW elf
        grep -q __stack_chk_fail elf
        never grep 'GNU_STACK.*RWE' elf
    done
}

run_tests "$@"
