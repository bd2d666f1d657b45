# shellcheck shell=bash
# What is promised of a release, as lines of facts. `freeze` records them, and the tests require
# that each recorded line is still among today's. So additions pass, and nothing else does.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../system/cluster.sh"

compat=$top/tests/compat helpers=$SHEAF_BUILD/tests/compat
# shellcheck disable=SC2034 # for the tests
releases=("$compat"/[0-9]*)

before_all() {
    use_cluster "$work/cluster"
}

# still_holds RECORDED TODAYS
still_holds() {
    [[ -s $1 ]] || fail "$1 records nothing"
    comm -23 <(sort -u "$1") <(sort -u "$2") >lost
    [[ ! -s lost ]] || fail "$(head -n 30 lost)"$'\n'"these lines of $1 no longer hold"
}

# Programs

library_symbols() {
    local library
    library=$(find "$SHEAF_BUILD" -name libsheaf.so -print -quit)
    readelf --dynamic "$library" | sed -n 's/.*(SONAME).*\[\(.*\)\]/soname \1/p'
    nm -D --defined-only "$library" | awk '$2 != "A" { sub(/@@/, "@", $3); print $3 }'
}

tool_commands() {
    local program
    for program in sheaf admin lab; do
        "$helpers/verbs_of_$program"
    done
    for program in sheaf-managerd sheaf-diskd; do
        "$program" --help | sed -nE "s/^  (-[a-z-]+)( [A-Z]+)?  .*/$program \1\2/p" | sed -E 's/ [A-Z]+$/ VALUE/'
    done
}

# Stored data

# enter_cluster: the one in this directory, with the client's memory of it.
enter_cluster() {
    use_cluster "$PWD/cluster"
    export XDG_STATE_HOME=$PWD/memory
}

# Each value with its path. Health is of the moment, so only its type is kept.
flatten() {
    jq -sr '"lines \(length)", (map(if has("health") then .health |= type else . end) | tostream |
        select(length == 2) | "\(.[0] | join(".")) \(.[1] | tojson)")'
}

# sum_tree DIR: the SHA-256 of each file, the target of each link, and how many names there are.
sum_tree() (
    cd "$1"
    find . -type f -exec sha256sum {} + | sort
    find . -type l -printf '%p -> %l\n'
    echo "names $(find . -printf . | wc -c)"
)

# answer KIND ARGUMENT...: the arguments are those of sheaf.
answer() {
    rm -rf got got.raw
    case $1 in
    json) sheaf -q "${@:2}" --json | flatten ;;
    bytes)
        sheaf -q "${@:2}" got.raw
        sha256sum <got.raw
        ;;
    tree)
        sheaf -q "${@:2}" got
        sum_tree got
        ;;
    esac
}

# Reads questions, and prints lines of a question, a tab and a fact, all in ASCII.
answer_all() {
    local words fact
    while read -ra words; do
        echo "asking: ${words[*]}" >&2
        answer "${words[@]}" </dev/null >facts
        cat -vT facts | while read -r fact; do
            printf '%s\t%s\n' "${words[*]}" "$fact"
        done
    done
}
