#!/usr/bin/env bash
# Sheaf installs from a clone and from its archive, and then needs neither. Needs git.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/harness.sh"

# Each case builds on the one before. SHEAF_PREFIX, if set, keeps what the clone installs.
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

test_a_clone_builds_without_warnings_and_installs() {
    rm -rf "$prefix"
    mkdir "$work/clone"
    files_of_a_clone | tar -C "$top" -cf - -T - | tar -C "$work/clone" -xf -
    cd "$work/clone"
    autoreconf --install
    ./configure --enable-werror --prefix="$prefix"
    make "$jobs" install
}

# This build proves the packaging, so it is not optimised and runs one quick test.
test_distcheck_passes() {
    make -C "$work/clone" "$jobs" distcheck DISTCHECK_CONFIGURE_FLAGS=CFLAGS=-O0 \
        check_PROGRAMS= TESTS=tests/system/demo.sh SAVE_PREFIX="$work/installed.tar"
    mv "$work"/clone/sheaf-*.tar.gz "$work/archive.tar.gz"
}

test_the_archive_lacks_no_file_of_a_clone() {
    tar -tf "$work/archive.tar.gz" | cut -d/ -f2- | sort >archived
    files_of_a_clone | grep -vE '^(\.git|\.ci/|README\.md$)' >cloned
    equal "$(comm -23 cloned archived)" ''
}

test_what_a_clone_installed_works_without_it() {
    SHEAF_KEEP='' discard "$work/clone"
    works_from "$prefix"
}

# distcheck built the archive and installed it. Put back just that, where it was.
test_what_the_archive_installed_works_without_it() {
    tar -xPf "$work/installed.tar"
    works_from "$(echo "$work"/clone/sheaf-*/_inst)"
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
