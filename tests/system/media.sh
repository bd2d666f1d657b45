#!/usr/bin/env bash
# Images as tiles, beside libvips' own view of them, and recordings as frames.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

images=/usr/share/xplanet/images

# same_pixels FILE FILE
same_pixels() {
    local shapes
    mapfile -t shapes < <(vipsheader "$1" "$2" | grep -oE ': [0-9]+x[0-9]+ \w+')
    equal "${shapes[0]}" "${shapes[1]}"
    vips rawsave "$1" one.raw
    vips rawsave "$2" other.raw
    cmp one.raw other.raw
}

# matches_crop IMAGE OBJ SUFFIX X,Y,W,H...
matches_crop() {
    local region numbers
    for region in "${@:4}"; do
        IFS=, read -ra numbers <<<"$region"
        sheaf tiles get "$2" --level 0 --region "$region" "got.$3"
        vips crop "$1" crop.v "${numbers[@]}"
        same_pixels "got.$3" crop.v
    done
}

test_regions_of_a_real_image_are_its_own_pixels_with_servers_dead_too() {
    local regions=('0,0,2048,1024' '0,0,1,1' '2047,1023,1,1' '255,255,2,2' '1500,700,548,324')
    optimised
    own_cluster
    sheaf tiles put $images/earth.jpg demo/files/earth
    equal "$(sheaf --json tiles info demo/files/earth | jq -c '[.width, .height, .levels]')" '[2048,1024,4]'
    matches_crop $images/earth.jpg demo/files/earth png "${regions[@]}"
    signal KILL disk1 disk4
    matches_crop $images/earth.jpg demo/files/earth png "${regions[@]}"
}

test_odd_sizes_and_all_depths_are_kept_exactly() {
    local file
    vips crop $images/earth.jpg odd.v 3 5 771 517
    vips linear odd.v scaled.v 257.3 -- -0.7
    vips cast scaled.v short.v ushort
    vips copy short.v deep.png --interpretation rgb16
    vips copy short.v 'tiled.tif[tile,compression=deflate]'
    vips copy scaled.v float.tif
    vips colourspace odd.v 'grey.png[interlace]' b-w
    vips bandjoin_const odd.v alpha.png 77
    for file in deep.png tiled.tif float.tif grey.png alpha.png; do
        sheaf tiles put $file demo/files/
        matches_crop $file demo/files/$file "${file#*.}" 0,0,771,517 760,500,11,17
    done
    exits 2 sheaf tiles get demo/files/float.tif got.png
    said 'use .tif'
    exits 2 sheaf tiles get demo/files/alpha.png got.jpg
}

test_each_level_is_the_mean_of_the_one_before() {
    vips crop $images/earth.jpg odd.png 1 1 1001 603
    sheaf tiles put - demo/files/levels <odd.png
    vips embed odd.png even.v 0 0 1002 604 --extend copy
    vips cast even.v float.v float
    vips shrink float.v mean.v 2 2
    vips linear mean.v half.png 1 0.5 --uchar
    sheaf tiles get demo/files/levels --level 1 got.tif
    same_pixels got.tif half.png
    sheaf tiles get demo/files/levels --level 2 - >top.png
    equal "$(vipsheader -f width top.png) $(vipsheader -f height top.png)" '251 151'
}

test_a_bad_image_is_refused_and_nothing_is_stored() {
    local file
    echo 'not an image' >text.png
    : >empty.png
    head -c 100000 $images/earth.jpg >short.jpg
    cat short.jpg <(tail -c +103000 $images/earth.jpg) >holed.jpg
    vips copy $images/earth.jpg whole.png
    head -c 1000000 whole.png >short.png
    echo '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>' >drawing.svg
    for file in text.png empty.png short.jpg holed.jpg short.png drawing.svg; do
        exits 2 sheaf tiles put $file demo/files/bad
        said "cannot read $file"
    done
    # The header of a PNG of 900,000 by 900,000 pixels.
    base64 -d >huge.png <<<iVBORw0KGgoAAAANSUhEUgANu6AADbugCAAAAAD11s5TAAAAAUlEQVR4duaE5g==
    exits 2 sheaf tiles put huge.png demo/files/bad
    said limits
    exits 3 sheaf tiles put missing.png demo/files/bad
    TMPDIR=$PWD/missing exits 1 sheaf tiles put whole.png demo/files/bad
    said TMPDIR
    exits 3 sheaf stat demo/files/bad
}

test_a_bad_region_is_refused_and_nothing_is_written() {
    local options
    sheaf tiles put $images/smile.png demo/files/smile
    for options in '--level 9' '--region 0,0,0,1' '--region 0,0,9999,1' '--region 1,2,3' '--region -1,0,1,1'; do
        # shellcheck disable=SC2086 # an option and its value
        exits 2 sheaf tiles get demo/files/smile $options got.png
    done
    exits 2 sheaf tiles get demo/files/smile got.doc
    sheaf put $images/smile.png demo/files/plain
    exits 2 sheaf tiles get demo/files/plain got.png
    said 'not a tiled image'
    [[ ! -e got.png ]]
}

test_the_helper_is_confined_before_it_reads() {
    local helper
    mkfifo image
    sheaf-tiler decode <image >/dev/null 2>&1 &
    helper=$!
    exec 3>image
    eventually grep -q '^Seccomp:.2' "/proc/$helper/status"
    exec 3>&-
    ends_with 2 "$helper"
}

test_the_example_flies_to_the_far_corner() {
    sheaf tiles put $images/earth.jpg demo/files/flown
    "$SHEAF_BUILD/libclient/examples/flyover" demo/files/flown 10 >flight
    equal "$(grep -ac '^640 480$' flight)" 11
    vips crop $images/earth.jpg corner.v 1408 544 640 480
    vips rawsave corner.v corner.raw
    # On a busy machine a tile may be late, and is then grey.
    tail -c $((640 * 480 * 3)) flight | { cmp -l - corner.raw || true; } |
        awk '$2 != 200 { wrong++ } END { exit wrong > 0 || NR > 640 * 480 * 2 }'
}

make_frames() {
    local i
    for i in 0 1 2 3; do
        vips crop $images/earth.jpg $i.jpg $((i * 100)) 100 $((100 + i * 400)) 600
    done
}

test_frames_come_back_by_number_and_by_time() {
    local i name
    make_frames
    sheaf frames put --fps 2 {0..3}.jpg demo/files/files
    for i in {0..3}; do
        printf -- '--frame\r\nContent-Type: image/jpeg\r\n\r\n'
        cat "$i.jpg"
    done >camera.mjpg
    head -c 500 0.jpg >>camera.mjpg
    exits 0 sheaf frames put --fps 2 camera.mjpg demo/files/stream
    said 'cut short'
    for name in demo/files/{files,stream}; do
        for i in {0..3}; do
            sheaf frames get "$name" "$i" - | cmp - "$i.jpg"
        done
        sheaf frames get "$name" 1.2s got.jpg
        cmp got.jpg 2.jpg
        exits 3 sheaf frames get "$name" 4 -
        exits 3 sheaf frames get "$name" 1m -
        exits 2 sheaf frames get "$name" last -
    done
    sheaf get demo/files/files - | cat 0.jpg - | sheaf put - demo/files/behind
    exits 2 sheaf frames get demo/files/behind 0 -
    exits 3 sheaf frames put 0.jpg missing.jpg demo/files/none
    exits 2 sheaf frames put - demo/files/none <<<text
    exits 3 sheaf stat demo/files/none
}

test_a_recording_is_read_while_it_is_made_and_outlives_its_recorder() {
    local recorder reader
    make_frames
    mkfifo camera
    sheaf frames put - demo/files/live <camera &
    recorder=$!
    exec 3>camera
    cat 0.jpg >&3
    eventually sheaf frames get demo/files/live 0 got.jpg
    cmp got.jpg 0.jpg
    exits 3 sheaf frames get demo/files/live 2 -
    sheaf frames get --wait demo/files/live 2 later.jpg 3>&- &
    reader=$!
    cat 1.jpg 2.jpg >&3
    ends_with 0 "$reader"
    cmp later.jpg 2.jpg
    kill -KILL "$recorder"
    ends_with 137 "$recorder"
    sheaf-admin -q gc --wait
    equal "$(sheaf --json frames info demo/files/live | jq -c '[.frames, .finished]')" '[3,false]'
    sheaf frames get demo/files/live 1 - | cmp - 1.jpg
}

test_a_signal_finishes_a_recording() {
    make_frames
    mkfifo camera
    sheaf frames put - demo/files/ended <camera &
    exec 3>camera
    cat 0.jpg >&3
    eventually sheaf frames get demo/files/ended 0 got.jpg
    kill -TERM $!
    ends_with 130 $!
    exits 3 sheaf frames get --wait demo/files/ended 1 -
    equal "$(sheaf --json audit demo/files | jq -s 'map(select(.action == "write" and .object == "demo/files/ended")) | length')" 2
}

test_tiles_outlive_a_repair_and_a_new_layout() {
    optimised
    own_cluster --disks 4
    sheaf tiles put $images/earth.jpg demo/files/earth
    shards | grep /disk1/ | xargs rm
    sheaf-admin -q repair --wait
    sheaf-admin -q restripe demo/files copies:2 --wait
    sheaf-admin -q scrub --wait
    matches_crop $images/earth.jpg demo/files/earth tif 0,0,2048,1024
}

run_tests "$@"
