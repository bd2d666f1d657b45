#!/usr/bin/env bash
# clang-tidy finds nothing in the C files that are new or changed. Needs a configured build.
# ANALYSER_SINCE='' takes all files.
# ANALYSER_NODES=225000 searches as deep as clang does by itself.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

case_seconds=3600
folders=(common security policy libclient daemons admin tests)

# Every file passed at this commit. Move it on after a run over all of them.
since=${ANALYSER_SINCE-ca7328451a089640f05c33a9588928f979be44c8}

# What differs from $since, and whatever includes that. All, if git cannot tell or the rules differ.
files_to_analyse() (
    local files before=
    cd "$top"
    if [[ -z $since ]] || ! git diff --quiet "$since" -- .clang-tidy configure.ac 2>/dev/null; then
        find "${folders[@]}" -name '*.c'
        return
    fi
    files=$(git diff --name-only "$since" -- && git ls-files --others --exclude-standard)
    until [[ $files == "$before" ]]; do
        before=$files
        files=$({
            echo "$before"
            sed -n 's,^libclient/sheaf.h$,<sheaf.h>\n&,; /\.h$/p' <<<"$before" |
                grep -rlFf - --include='*.[ch]' "${folders[@]}" || (($? == 1))
        } | sort -u)
    done
    comm -12 <(echo "$files") <(find "${folders[@]}" -name '*.c' | sort)
)

test_c_passes_clang_tidy() {
    local flags
    cd "$SHEAF_BUILD"
    read -ra flags < <(make -s print-cppflags)
    # Its path search is bounded for each function, or it would take as long as all the tests.
    flags+=(-Xclang -analyzer-config -Xclang "max-nodes=${ANALYSER_NODES:-30000}")
    # Its heap in huge pages and large steps saves half of its page faults.
    export GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=$((32 * MiB))
    files_to_analyse |
        xargs -P "${JOBS:-$(nproc)}" -I{} clang-tidy --quiet "$top/{}" -- "${flags[@]}" 2>&1 |
        sed -nE '/(error|warning): /p'
}

run_tests "$@"
