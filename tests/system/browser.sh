# shellcheck shell=bash
# Drives headless Chromium over its DevTools pipe. It can reach nothing but 127.0.0.1.
#
#   SHEAF_SCREENSHOTS  the absolute path of a directory, in which `look` saves each page wide and narrow

# Leaves an empty tab, which saves its downloads in ./downloads.
browser_start() {
    local target
    mkfifo browser.in browser.out
    mkdir downloads
    HOME=$PWD chromium --headless --no-sandbox --disable-gpu --no-first-run --no-proxy-server \
        --disable-background-networking --disable-component-update --disable-sync --disable-extensions \
        --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --hide-scrollbars \
        --user-data-dir="$PWD/profile" --remote-debugging-pipe about:blank \
        3<browser.in 4>browser.out &>browser.log &
    browser=$! tab='' calls=0
    exec {to_browser}>browser.in {from_browser}<browser.out

    devtools Browser.setDownloadBehavior "{\"behavior\": \"allow\", \"downloadPath\": \"$PWD/downloads\"}"
    devtools Target.createTarget '{"url": "about:blank"}'
    target=$(jq -c '{targetId: .result.targetId, flatten: true}' <<<"$answer")
    devtools Target.attachToTarget "$target"
    tab=$(jq -r .result.sessionId <<<"$answer")
    devtools Runtime.enable
    devtools Log.enable
    resize 1280 800
}

# Fails if a script has thrown, or has run into the Content-Security-Policy.
browser_stop() {
    tab=
    devtools Browser.close 2>/dev/null || true # it may be gone before it answers
    wait "$browser"
    never grep -E 'Runtime.exceptionThrown|"source":"security"' browser.events
}

# devtools METHOD [JSON]: leaves the reply in $answer, and adds events to ./browser.events.
devtools() {
    printf '{"id": %d, %s "method": "%s", "params": %s}\0' $((++calls)) \
        "${tab:+\"sessionId\": \"$tab\",}" "$1" "${2:-"{}"}" >&"$to_browser"
    while IFS= read -rd '' -t 60 -u "$from_browser" answer; do
        if [[ $answer == "{\"id\":$calls,"* ]]; then
            [[ $answer != "{\"id\":$calls,\"error\""* ]] || fail "$1: $answer" || return
            return 0
        fi
        echo "$answer" >>browser.events
    done
    fail "Chromium does not answer $1: $(tail -n 5 browser.log)"
}

# resize WIDTH HEIGHT
resize() {
    devtools Emulation.setDeviceMetricsOverride \
        "{\"width\": $1, \"height\": $2, \"deviceScaleFactor\": 1, \"mobile\": false}"
}

# visit URL
visit() {
    devtools Page.navigate "{\"url\": \"$1\"}"
}

# in_page SCRIPT: leaves its value in $value. It may use one(), all() and text() with a selector.
in_page() {
    local script="(async () => {
        const one = selector => document.querySelector(selector), text = selector => one(selector)?.textContent;
        const all = selector => [...document.querySelectorAll(selector)];
        $1
    })()"
    devtools Runtime.evaluate "$(jq -nc --arg script "$script" \
        '{expression: $script, awaitPromise: true, returnByValue: true, userGesture: true}')"
    [[ $answer != *'"exceptionDetails"'* ]] || fail "$1: $answer" || return
    value=$(jq -r .result.result.value <<<"$answer")
}

# page_shows CONDITION: within half a minute, and with nothing left loading.
page_shows() {
    in_page "for (const began = Date.now(); Date.now() - began < 30000;) {
        await new Promise(resolve => setTimeout(resolve, 40));
        if (document.readyState == 'complete' && !one('[aria-busy]') && ($1))
            return true;
    }
    return document.body.innerText;"
    [[ $value == true ]] || fail "the page never showed $1, but: $value"
}

# page_has EXPRESSION VALUE
page_has() {
    in_page "return $1;"
    equal "$value" "$2"
}

# click SELECTOR
click() {
    in_page "one('$1').click();"
}

# mouse TYPE X Y: with the left button.
mouse() {
    devtools Input.dispatchMouseEvent \
        "{\"type\": \"mouse$1\", \"x\": $2, \"y\": $3, \"button\": \"left\", \"buttons\": 1, \"clickCount\": 1}"
}

# screenshot NAME WIDTH: of the whole page.
screenshot() {
    [[ ${SHEAF_SCREENSHOTS:-} ]] || return 0
    in_page 'await new Promise(resolve => setTimeout(resolve, 500)); return document.documentElement.scrollHeight;'
    devtools Page.captureScreenshot "{\"captureBeyondViewport\": true,
        \"clip\": {\"x\": 0, \"y\": 0, \"width\": $2, \"height\": $value, \"scale\": 1}}"
    mkdir -p "$SHEAF_SCREENSHOTS"
    jq -r .result.data <<<"$answer" | base64 -d >"$SHEAF_SCREENSHOTS/$1.png"
}

# look NAME: the page fits a telephone's width.
look() {
    screenshot "$1-wide" 1280
    resize 390 800
    page_shows 'innerWidth == 390 && document.documentElement.scrollWidth <= 390'
    screenshot "$1-narrow" 390
    resize 1280 800
    page_shows 'innerWidth == 1280'
}
