#!/usr/bin/env bash
# clang-tidy finds nothing in any C file. Needs a configured build.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

case_seconds=3600

test_c_passes_clang_tidy() {
    local flags
    cd "$SHEAF_BUILD"
    read -ra flags < <(make -s print-cppflags)
    find "$top"/{common,security,policy,libclient,daemons,admin,tests} -name '*.c' -print0 |
        xargs -0 -P "${JOBS:-$(nproc)}" -I{} clang-tidy --quiet {} -- "${flags[@]}" 2>&1 |
        sed -nE '/(error|warning): /p'
}

run_tests "$@"
