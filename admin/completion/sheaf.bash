# shellcheck shell=bash
# Completion for sheaf(1) and sheaf-admin(1), which say themselves what may follow.

_sheaf() {
    local rest=${COMP_LINE:0:COMP_POINT} words=() i kind word value

    # Bash splits words at ":" and "=" too, so join those that no space parts.
    for ((i = 0; i <= COMP_CWORD; i++)); do
        if [[ $i == 0 || $rest == [[:space:]]* ]]; then words+=(''); fi
        rest=${rest#"${rest%%[![:space:]]*}"}
        words[-1]+=${rest:0:${#COMP_WORDS[i]}}
        rest=${rest:${#COMP_WORDS[i]}}
    done

    # It also replaces only the end of such a word, which is $2.
    value=${words[-1]#--*=}
    COMPREPLY=()
    while IFS=$'\t' read -r kind word _; do
        case $kind in
        word) COMPREPLY+=("${word#"${value%"$2"}"}") ;;
        files) compopt -o default ;;
        directories) compopt -o dirnames ;;
        esac
    done < <("${1/#\~\//$HOME/}" --complete "${words[@]:1}" 2>/dev/null)
}

complete -F _sheaf sheaf sheaf-admin sheaf-lab
