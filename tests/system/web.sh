#!/usr/bin/env bash
# sheaf web: its guards and downloads through curl, and its pages in Chromium on real images.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"
# shellcheck source=tests/system/browser.sh
source "$(dirname "$0")/browser.sh"

images=/usr/share/xplanet/images
marked_name='<img src=x onerror=alert(1)> "&amp;" <b>.jpg'
marked_tag='note=</a><script>document.title="run"</script>'

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 2 --archive-dir "$work/archive"
}

# web_start [OPTION]...: leaves the address in $web, and its part before the secret in $origin.
web_start() {
    rm -f address
    mkfifo address
    sheaf "$@" web >address &
    agent=$!
    read -r web <address
    [[ $web =~ ^(http://127\.0\.0\.1:([0-9]+))/[0-9a-f]{32}/$ ]]
    origin=${BASH_REMATCH[1]} port=${BASH_REMATCH[2]}
}

web_stop() {
    kill "$agent"
    ends_with 0 "$agent"
}

# answers CODE URL [CURL-OPTION]...: leaves ./body and ./header.
answers() {
    : >body
    equal "$(curl -q -sS --noproxy '*' -m 60 -o body -D header -w '%{http_code}' "${@:2}")" "$1"
}

header_has() {
    grep -qF -- "$1" header || fail "the header lacks \"$1\": $(<header)"
}

# gives RANGE OFFSET LENGTH: of ./data, at $url.
gives() {
    answers 206 "$url" -H "Range: bytes=$1"
    header_has "Content-Range: bytes $2-$(($2 + $3 - 1))/$(stat -c %s data)"
    cmp body <(dd if=data bs=1M iflag=skip_bytes,count_bytes skip="$2" count="$3" status=none)
}

test_only_requests_with_the_secret_and_its_own_host_and_origin_are_answered() {
    local path first
    echo private | sheaf put - "$here/file"
    web_start
    answers 200 "$web"
    header_has "Content-Security-Policy: default-src 'none'; script-src 'self';"
    header_has 'X-Content-Type-Options: nosniff'
    answers 200 "$web" -H "Host: localhost:$port"
    answers 200 "${web}download?name=$here/file" -H "Origin: $origin"

    for path in "$origin/" "$origin/main.js" "${web%/}" "${web%?/}x/" "$origin/download?name=$here/file"; do
        answers 403 "$path"
        never grep -F "${web#"$origin"}" body header
    done
    answers 403 "$web" -H "Host: rebound.example:$port"
    answers 403 "$web" -H 'Host: 127.0.0.1'
    answers 403 "$web" -H 'Host:'
    answers 403 "$web" -H 'Origin: null'
    answers 403 "${web}archive?name=$here/file" -X POST
    answers 403 "${web}archive?name=$here/file" -X POST -H "Origin: $origin.example"
    answers 405 "${web}archive?name=$here/file" -H "Origin: $origin"
    answers 405 "$web" -X POST -H "Origin: $origin"
    answers 413 "${web}archive?name=$here/file" -H "Origin: $origin" -d body
    equal "$(sheaf --json stat "$here/file" | jq -c '[.tier, .moving]')" '["online",false]'

    answers 404 "${web}../main.js" --path-as-is
    answers 404 "${web}object?name=$here/nothing"
    for path in "object?name=$here/file%00x" "list?name=$here/../x" 'list?skip=-1' 'list?name' \
        "download?name=$here" "tile?name=$here/file" "frame?name=$here/file"; do
        answers 400 "$web$path"
    done

    exits 8 sheaf web --port "$port"
    first=${web#"$origin"}
    web_stop
    web_start
    answers 403 "$origin$first"
    web_stop
}

test_downloads_are_attachments_and_keep_to_their_ranges() {
    local size=$((2 * MiB + 17)) url range etag
    random_file data $size
    sheaf put data "$here/"$'a"\r\n\xff.html'
    sheaf put /dev/null "$here/empty"
    web_start
    answers 200 "${web}list?name=$here"
    equal "$(jq -r '.entries[0].shown' body)" "$here/"'a"\x0d\x0a\xff.html'
    url="${web}download?name=$(jq -r '.entries[0].key' body)"

    answers 200 "$url"
    cmp body data
    header_has 'Content-Type: application/octet-stream'
    header_has 'Content-Disposition: attachment; filename="a%22%5Cx0d%5Cx0a%5Cxff.html"'
    header_has sandbox
    gives 0-0 0 1
    gives 1048570-1048590 1048570 21
    gives -5 $((size - 5)) 5
    gives $((size - 9))- $((size - 9)) 9
    gives 2097000-99999999999999999999999 2097000 $((size - 2097000))
    for range in $size- -0; do
        answers 416 "$url" -H "Range: bytes=$range"
        header_has "Content-Range: bytes */$size"
    done
    for range in 5-4 0-1,3-4 - x; do
        answers 200 "$url" -I -H "Range: bytes=$range"
        header_has "Content-Length: $size"
    done
    etag=$(sed -n 's/^ETag: \(.*\)\r$/\1/p' header)
    answers 206 "$url" -r 1-2 -H "If-Range: $etag"
    sheaf put - "$here/"$'a"\r\n\xff.html' <<<other
    answers 200 "$url" -r 1-2 -H "If-Range: $etag"
    equal "$(<body)" other
    answers 200 "${web}download?name=$here/empty"
    [[ ! -s body ]]
    web_stop
}

test_stalled_downloads_and_idle_connections_keep_nobody_else_waiting() {
    local i socket line
    sheaf volume create "$here/large" 1TiB
    web_start
    for i in {1..5}; do
        exec {socket}<>"/dev/tcp/127.0.0.1/$port"
        printf 'GET %s HTTP/1.1\r\nHost: 127.0.0.1:%s\r\n\r\n' "${web#"$origin"}download?name=$here/large" "$port" >&"$socket"
        read -r -u "$socket" line
        equal "$i: $line" "$i: HTTP/1.1 200 OK"$'\r'
    done
    answers 503 "${web}download?name=$here/large" -r 0-0
    exec {socket}>&-
    eventually answers 206 "${web}download?name=$here/large" -r 0-0

    # A line that never ends. The agent hangs up, with or without a reset.
    exec {socket}<>"/dev/tcp/127.0.0.1/$port"
    (printf 'POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n%0100000d' 0 >&"$socket") || true
    timeout 20 cat <&"$socket" >/dev/null || equal $? 1

    for i in {1..200}; do
        exec {socket}<>"/dev/tcp/127.0.0.1/$port"
    done
    answers 200 "${web}object?name=$here/large"
    holds "$(awk '/^VmRSS/ { print $2 }' "/proc/$agent/status") < 500000"
    web_stop
}

test_a_frame_that_declares_too_many_pixels_is_no_image() {
    cp $images/iss.png huge.png
    printf '\x7f' | dd of=huge.png bs=1 seek=17 conv=notrunc status=none
    sheaf frames put $images/iss.png huge.png "$here/film"
    web_start
    answers 200 "${web}frame?name=$here/film&number=0"
    header_has 'Content-Type: image/png'
    answers 200 "${web}frame?name=$here/film&number=1"
    header_has 'Content-Type: application/octet-stream'
    web_stop
}

test_the_agent_has_only_the_rights_of_its_user() {
    local set alice route
    prepare managed
    enrol alice
    set_policy "$(permit "$alice" list,read 'paths: ["open"]')"
    web_start --identity alice.key
    answers 200 "${web}find?text=file"
    equal "$(jq -r '.entries[].shown' body | sort | xargs)" "$set/open/file $set/open/inner/file"
    answers 200 "${web}rights?name=$set/open/file"
    equal "$(jq -c '[.rights[].permit]' body)" '[true,true,false,false]'
    for route in object download thumbnail image conditions audit; do
        answers 403 "$web$route?name=$set/closed/file"
    done
    answers 403 "${web}archive?name=$set/open/file" -X POST -H "Origin: $origin"
    web_stop
}

# Real images in $set: plain, as tiles and as frames.
stock_gallery() {
    set=demo/sky
    sheaf -q create "$set"
    mkdir planets craft
    cp $images/{earth,night,sun}.jpg planets
    cp $images/{hubble,iss,mgs}.png craft
    sheaf put -r --tag kind=planet planets "$set/planets"
    sheaf put -r --tag kind=craft craft "$set/craft"
    sheaf put --tag "$marked_tag" $images/night.jpg "$set/planets/$marked_name"
    sheaf tiles put $images/earth.jpg "$set/planets/earth-map"
    sheaf frames put --fps 10 $images/{sun.jpg,iss.png,night.jpg,earth.jpg} "$set/film"
    set_policy "$(permit user:alice list,read 'name: "astronomers look at planets", paths: ["planets"]')"
}

# search TEXT RESULTS
search() {
    in_page "one('#text').value = '$1'; one('#search button').click();"
    page_shows "text('h1')?.startsWith('Search') && text('h1').includes('$1') && all('.files li').length == $2"
}

# open_entry TEXT: the one whose name starts so.
open_entry() {
    in_page "all('li > a').find(link => link.querySelector('.name').textContent.startsWith('$1')).click();"
    page_shows "text('h1')?.startsWith('$1')"
}

browse_and_search() {
    visit "$web"
    eventually page_shows "text('#principal') == 'user:owner'"
    open_entry demo
    open_entry sky
    look browse
    search kind=craft 3
    search planets/ 5
    page_shows "all('.picture canvas').length == 4 && text('main').includes('tiled image')"
    look search
}

markup_stays_text() {
    open_entry '<img'
    page_has "text('h1')" "$marked_name"
    page_has "text('.tag')" "$marked_tag"
    page_has "all('main script, h1 img, h1 b').length + ' ' + document.title" "0 $marked_name – Sheaf"
    look markup
    click .tag
    page_shows "text('h1') == 'Search' && all('.files li').length == 1"
    page_has "text('.caption .name') + text('.files .tag')" "$marked_name$marked_tag"
    click 'main > .tags a'
    page_shows "text('h1') == 'sky'"
}

archive_stage_and_download() {
    search earth.jpg 1
    open_entry earth.jpg
    page_shows "one('.picture img').naturalWidth > 0 && text('dl').includes('2048 × 1024')"
    page_shows "text('#rights').includes('user:owner may read') && text('#policies').includes('astronomers')"
    click '#archive'
    page_shows "text('#tier') == 'archived'"
    equal "$(field tier stat "$set/planets/earth.jpg")" archived
    look archived
    click '#stage'
    page_shows "text('#tier') == 'online' && text('#trail').includes('stage')"
    equal "$(field tier stat "$set/planets/earth.jpg")" online
    click '#download'
    eventually cmp -s downloads/earth.jpg $images/earth.jpg
    look object
}

# At full size, the pixel at the centre of the canvas is the image's own.
pan_and_zoom() {
    search earth-map 1
    open_entry earth-map
    page_shows "/level 1, at 1024, 512/.test(text('#position'))"
    click '#actual'
    page_shows "text('#position') == '100%, level 0, at 1024, 512'"
    mouse Pressed 600 300
    mouse Moved 500 450
    mouse Released 500 450
    page_shows "text('#position') == '100%, level 0, at 1124, 362'"
    page_has "(canvas => canvas.getContext('2d').getImageData(Math.round(canvas.width / 2), Math.round(canvas.height / 2), 1, 1)
        .data.slice(0, 3).join(' '))(one('canvas'))" "$(vips getpoint $images/earth.jpg 1124 362 | xargs)"
    look tiles
    click '#closer'
    page_shows "text('#position').startsWith('200%')"
}

play_frames() {
    search film 1
    open_entry film
    page_shows "text('#position')?.startsWith('frame 0')"
    click '#play'
    page_shows "text('#position').startsWith('frame 3') && text('#play') == 'Play' && one('canvas').width == 2048"
    look frames
}

test_real_images_are_found_opened_zoomed_downloaded_and_staged_in_chromium() {
    local set
    stock_gallery
    web_start
    browser_start
    browse_and_search
    markup_stays_text
    archive_stage_and_download
    pan_and_zoom
    play_frames
    page_has "(await fetch('/download?name=$set/film')).status" 403
    browser_stop

    sheaf -q archive "$set/planets/earth-map"
    answers 409 "${web}tile?name=$set/planets/earth-map"
    answers 206 "${web}download?name=$set/planets/earth-map" -r 0-9
    web_stop
}

run_tests "$@"
