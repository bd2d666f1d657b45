#!/usr/bin/env bash
# The Tab key does the same in a real bash and a real zsh, and knows all that the help does.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

# What is typed, with ^ for Tab, and the words that the line then has.
examples=(
    'sheaf wh^|sheaf whoami'
    'sheaf --config whoami -q pol^ex^|sheaf --config whoami -q policy explain'
    'sheaf-admin di^dr^--w^|sheaf-admin disk drain --wait'
    'sheaf help who^|sheaf help whoami'
    'sheaf put --resu^|sheaf put --resume'
    'sheaf get --resu^|sheaf get --resu'
    'sheaf put -- --resu^|sheaf put -- --resu'
    'sheaf put so^so^|sheaf put some file so'
    'sheaf get a:b=c so^|sheaf get a:b=c some file'
    'sheaf get "a b" so^|sheaf get a b some file'
    'sheaf grant issue -qo so^|sheaf grant issue -qo some file'
    'sheaf --identity=so^|sheaf --identity=some file'
    'sheaf create --keys=o^|sheaf create --keys=owner'
    'sheaf create --layout parity:^|sheaf create --layout parity:4+2'
    'sheaf-admin local up so^|sheaf-admin local up so'
    'sheaf-admin local up fol^x|sheaf-admin local up folder/x'
    'sheaf nonsense wh^|sheaf nonsense wh'
)

# completes_in SHELL SETUP: types each example on a terminal, then puts "note" before it.
completes_in() {
    local example typed
    mkdir folder
    touch 'some file' lines
    # shellcheck disable=SC2016 # for that shell
    echo "$2"'; note() { echo "$*" >>lines; }; : >ready' >setup
    {
        echo '. ./setup'
        eventually test -e ready
        for example in "${examples[@]}"; do
            typed=${example%|*}
            printf '%s\001note \n' "${typed//^/$'\t'}"
        done
        echo exit
        eventually test -e ended
    } | {
        HOME=$PWD TERM=xterm INPUTRC=/dev/null timeout 60 script -qec "$1" /dev/null >screen
        touch ended
    }
    printf '%s\n' "${examples[@]#*|}" | diff - lines
}

test_bash_completes() {
    completes_in 'bash --norc -i' ". '$top/admin/completion/sheaf.bash'"
}

test_zsh_completes() {
    completes_in 'zsh -f -i' \
        "bindkey -e; fpath=('$top/admin/completion' \$fpath); autoload compinit; compinit -uD"
}

# offers TOOL WORD...
offers() {
    "$1" --complete "${@:2}" | cut -f 2
}

test_every_verb_of_the_help_is_offered_once() {
    local tool
    for tool in sheaf sheaf-admin; do
        $tool --help | sed -n '/^Verbs:/,/^$/p' | grep -oP '^  \K[a-z]+' | sort -u >verbs
        offers $tool '' | sort | diff verbs -
    done
    sheaf policy --help | grep -oP '^  policy \K[a-z]+' | diff - <(offers sheaf policy '')
}

test_a_verb_is_offered_the_options_of_its_help() {
    sheaf get --help | grep -oP '^ +(-\w, )?\K--[a-z-]+' | diff - <(offers sheaf get -)
}

run_tests "$@"
