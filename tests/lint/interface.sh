#!/usr/bin/env bash
# The header, the library, the help and the manual describe the same Sheaf.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

declared() {
    cc -E -P "$top/libclient/sheaf.h" | grep -v '^typedef' | grep -oP '\bsheaf_\w+(?=\()' | sort -u
}

test_the_version_script_names_what_the_header_declares() {
    declared >header
    grep -oP '\bsheaf_\w+(?=;)' "$top/libclient/sheaf.map" | sort | diff header -
}

test_the_library_exports_what_the_header_declares() {
    declared >header
    nm -D --defined-only "$(find "$SHEAF_BUILD" -name libsheaf.so -print -quit)" |
        awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort | diff header -
}

test_section_3_describes_what_the_header_declares() {
    declared >header
    find "$top/man" -name '*.3' -exec sed -n '/^\.Sh SYNOPSIS/,/^\.Sh DESCRIPTION/p' {} + |
        grep -oP '^\.F[no] "?\Ksheaf_\w+' | sort -u | diff header -
}

# manual PAGE: its mdoc source.
manual() {
    cat "$(find "$top/man" -name "$1")"
}

# verbs_of TOOL
verbs_of() {
    "$1" --help | sed -n '/^Verbs:/,/^$/p' | grep -oP '^  \K[a-z]+( [a-z]+)?(?= |$)'
}

# help_agrees_with_manual TOOL
help_agrees_with_manual() {
    local verb
    verbs_of "$1" | sort >verbs
    manual "$1.1" | grep -oP '^\.It (Xo )?(Cm|Ic) \K[a-z]+( [a-z]+)?' | sort -u | diff verbs -

    while read -ra verb; do
        "$1" "${verb[@]}" --help
    done <verbs | grep -oP '^ +(-\w, )?--\K[a-z-]+' | sort -u >options
    manual "$1.1" | grep -oP '^\..*?\bFl \\?-\K[a-z-]+|\G.*?\bFl \\?-\K[a-z-]+' | sort -u |
        diff options -
}

test_the_help_of_sheaf_agrees_with_its_manual() {
    help_agrees_with_manual sheaf
}

test_the_help_of_sheaf_admin_agrees_with_its_manual() {
    help_agrees_with_manual sheaf-admin
}

test_the_help_of_sheaf_lab_agrees_with_its_manual() {
    help_agrees_with_manual sheaf-lab
}

test_every_program_has_a_manual_page() {
    local program
    for program in "$SHEAF_BUILD"/bin/sheaf*; do
        [[ $program == *.o ]] || manual "${program##*/}.[18]" >/dev/null
    done
}

run_tests "$@"
