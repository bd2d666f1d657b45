#!/usr/bin/env bash
# clang-tidy finds nothing in any C file. Needs a configured build.
# ANALYSER_NODES=225000 searches as deep as clang does by itself.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

case_seconds=3600

test_c_passes_clang_tidy() {
    local flags
    cd "$SHEAF_BUILD"
    read -ra flags < <(make -s print-cppflags)
    # Its path search is bounded for each function, or it would take as long as all the tests.
    flags+=(-Xclang -analyzer-config -Xclang "max-nodes=${ANALYSER_NODES:-30000}")
    # Its heap in huge pages and large steps saves half of its page faults.
    export GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=$((32 * MiB))
    find "$top"/{common,security,policy,libclient,daemons,admin,tests} -name '*.c' -print0 |
        xargs -0 -P "${JOBS:-$(nproc)}" -I{} clang-tidy --quiet {} -- "${flags[@]}" 2>&1 |
        sed -nE '/(error|warning): /p'
}

run_tests "$@"
