#!/usr/bin/env bash
# Tags, searching, and what a client notes of a file as it stores it.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

# finds PATHS ARGUMENT...
finds() {
    equal "$(field name find "$set" "${@:2}" | sed "s|^$set/||" | sort | xargs)" "$1"
}

test_names_and_tags_are_found_as_they_are_now() {
    prepare managed
    sheaf put --tag organ=liver --tag stain=HE data "$set/slide-17"
    sheaf tag "$set/open/file" organ=lung
    finds slide-17 --tag organ=liver --tag stain=HE
    finds '' --tag organ=lung --tag stain=HE
    finds slide-17 LIVER
    finds 'open/inner open/inner/file' inner
    finds '' '%'

    sheaf mv "$set/slide-17" "$set/section"
    finds '' slide
    finds section secti
    sheaf tag "$set/section" organ=kidney
    finds section kidney
    finds '' --tag organ=liver
    sheaf untag "$set/section" organ
    equal "$(field 'tags | tojson' stat "$set/section")" '{"stain":"HE"}'
    exits 3 sheaf untag "$set/section" organ
    exits 2 sheaf tag "$set/section" novalue
    sheaf rm "$set/section"
    finds '' --tag stain=HE
}

# shellcheck disable=SC2154 # enrol sets $guest
test_a_search_shows_only_what_may_be_listed() {
    prepare managed
    enrol guest
    set_policy "$(permit "$guest" list 'paths: ["open"]')"
    sheaf tag "$set/closed/file" k=v
    sheaf tag "$set/open/file" k=v
    equal "$(as guest find "$set" --tag k=v)" "$set/open/file"
    exits 4 as guest tag "$set/open/file" k=w
}

# shellcheck disable=SC2154 # enrol sets $guest
test_an_image_has_a_card_that_only_its_readers_see() {
    local image=/usr/share/xplanet/images/earth.jpg custody
    enrol guest
    for custody in owner managed; do
        set=$(new_set stripe --keys $custody)
        sheaf put $image "$set/earth"
        equal "$(sheaf --json stat "$set/earth" | jq -r '"\(.media_type) \(.width) \(.height) \(.thumbnail)"')" \
            "image/jpeg $(vipsheader -f width $image) $(vipsheader -f height $image) true"
    done
    never grep -rqaE 'image/jpeg|Exif|JFIF' "$cluster/manager/state"
    set_policy "$(permit "$guest" list)"
    equal "$(as guest --json stat "$set/earth" | jq .width)" null

    head -c 200 $image >torn.jpg
    sheaf put torn.jpg "$set/torn"
    reads_back "$set/torn" torn.jpg
    equal "$(field thumbnail stat "$set/torn")" false
}

run_tests "$@"
