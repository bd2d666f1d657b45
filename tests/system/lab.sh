#!/usr/bin/env bash
# sheaf-lab names what is slow, replays loads, finds what waits for what, and forecasts.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

models=$top/admin/lab/models

# blames LOG CAUSE SERVER
blames() {
    sheaf-lab lifelines "$1" >&2
    equal "$(sheaf-lab --json lifelines "$1" | jq -r '"\(.cause) \(.server)"')" "$2 $3"
}

test_a_slow_disk_link_and_consumer_are_each_named_whatever_the_clocks_say() {
    local set
    own_cluster --disks 3
    set=$(new_set stripe)
    random_file data $((12 * MiB))
    restart_with disk1 skew.c -DSKEW_SECONDS=3600
    restart_with disk3 drag.c
    SHEAF_TRACE=disk.log sheaf put data "$set/telltale"
    blames disk.log disk disk3
    sheaf-lab --json lifelines disk.log >summary
    equal "$(jq '.clocks[] | select(.server == "disk1") | .offset_us / 1e7 | round' summary)" 360
    jq -e '["asked", "disk.ended", "sync.ended", "committed"] - [.stages[].stage] == []' summary

    SHEAF_TRACE=consumer.log sheaf get "$set/telltale" - |
        for _ in {1..12}; do head -c "$MiB" && sleep 0.5; done | cmp - data
    blames consumer.log consumer ''

    mkdir wire
    "$SHEAF_BUILD/tests/system/wiretap" "$(port_of disk1)" wire 1000000 >port &
    eventually test -s port
    signal TERM disk1
    configure disk1 ".advertise = \"127.0.0.1:$(<port)\""
    restart_with disk2 skew.c -DSKEW_SECONDS=-3600
    SHEAF_TRACE=link.log sheaf get "$set/telltale" - | cmp - data
    blames link.log link disk1
    grep -q '^tcp; ' link.log
    grep -q '^cpu; ' link.log
    never grep -vE '^[a-z.]+; [^;]*; [0-9]+; [0-9]+;( [^;]+;)+$' ./*.log
    never grep -E 'telltale|[[:alnum:]_-]{32}' <(cut -d';' -f1,3- ./*.log)
}

# lifelines COUNT: a log of ten events for each, from two servers with awkward names.
lifelines() {
    awk -v count="$1" 'BEGIN {
        n = split("asked sent arrived disk.began disk.ended send.began send.ended received decrypted", stages)
        names[0] = "</script><img src=x onerror=document.title=1337>"; names[1] = "a\033[2Jb"
        for (i = 1; i <= count; i++) {
            for (s = 1; s <= n + 1; s++)
                printf "%s; host; %d; %d; 1-a; %d;%s\n", (s <= n ? stages[s] : i % 9 ? "taken" : "flushed"),
                    1800000000 + i / 1000, i % 1000 * 900000 + s * 100000, i,
                    s == 1 ? " read; " names[i % 2] "; 4096;" : ""
        }
        print "tcp; host; 1800000000; 5000000; 1-a; " names[0] "; 250; 0; 3;" }'
}

test_a_damaged_log_is_used_as_far_as_it_is_sound() {
    lifelines 5 >whole
    { printf '\xef\xbb\xbf' && sed 's/$/\r/' whole; } >windows
    sheaf-lab lifelines whole >expected
    sheaf-lab lifelines windows | diff expected -
    never grep $'\033' expected
    { tail -n +2 whole && printf 'noise\nbin\0ary;\n%0999d\n' 0 && head -c 20 whole; } >mixed
    exits 0 sheaf-lab --json lifelines mixed >summary
    said 'skipped 13 lines'
    equal "$(jq .requests summary)" 4
    exits 2 sheaf-lab lifelines /dev/null
    exits 3 sheaf-lab lifelines missing
    sheaf-lab lifelines whole -o events.json >/dev/null
    equal "$(jq -c '[.traceEvents[].ph] | group_by(.) | map([.[0], length])' events.json)" \
        '[["C",1],["M",2],["b",45],["e",45]]'
    SHEAF_TRACE=missing/log exits 1 sheaf whoami
    said SHEAF_TRACE
}

test_the_page_draws_a_million_events_in_shares_and_keeps_names_as_text() {
    optimised
    lifelines 100000 >log
    sheaf-lab lifelines log -o page.html >/dev/null
    cat >>page.html <<'END'
<script>
draw();
const seen = [canvas.dataset.drawn], box = canvas.getBoundingClientRect();
const at = (x, y) => ({clientX: box.left + x, clientY: box.top + y, deltaY: -1});
for (let i = 0; i < 12; i++) dispatchEvent(new KeyboardEvent("keydown", {key: "+"}));
canvas.dispatchEvent(new WheelEvent("wheel", at(400, 100)));
canvas.dispatchEvent(new PointerEvent("pointermove", at(...pointsOf(within(from, to)[5])[3])));
seen.push(within(from, to).length < 50, tip.textContent.split("\n")[0].split(": ").at(-1).slice(0, 18),
          document.images.length, document.title, element("legend").textContent.includes("</" + "script><img"));
document.body.replaceChildren("seen: " + seen.join("|"));
</script>
END
    HOME=$PWD chromium --headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
        --disable-component-update --host-resolver-rules='MAP * ~NOTFOUND' --dump-dom "file://$PWD/page.html" 2>browser.log >dom
    equal "$(grep -o 'seen: [^<]*' dom)" 'seen: 1 of 25|true|read of 4096 bytes|0|Sheaf lifelines|true'
}

test_a_recorded_load_replays_on_another_layout() {
    local other ended='.delivered + .flushed + .missing == .requests and .delivered > 0 and .failed == 0'
    optimised
    own_cluster
    other=$(new_set copies:2)
    sheaf tiles put /usr/share/xplanet/images/earth.jpg demo/files/earth
    sheaf get demo/files/earth - | sheaf put - "$other/earth"
    SHEAF_TRACE=flight sheaf-lab --json load demo/files/earth --pattern flyover --seconds 2 --blocks-per-list 12 |
        jq -e ".lists == 10 and .p99_us > 0 and $ended"
    SHEAF_TRACE=again sheaf-lab --json load "$other/earth" --replay flight | jq -e ".lists == 10 and $ended"
    diff <(grep ^listed flight | cut -d';' -f6-) <(grep ^listed again | cut -d';' -f6-)
    sheaf-lab --json load "$other/earth" --pattern random --datagram --seconds 2 --lists-per-second 1 --blocks-per-list 4 |
        jq -e ".requests == 8 and $ended"
    sheaf-lab --json load demo/files/earth --seconds 1 --lists-per-second 20 --blocks-per-list 5000 |
        jq -e ".flushed > 0 and .delivered + .flushed == .requests"
    exits 2 sheaf-lab load demo/files/earth --replay /dev/null
    exits 2 sheaf-lab load demo/files/earth --pattern zigzag
}

test_a_puts_success_waits_for_every_shards_sync_and_for_the_catalogs() {
    optimised
    TMPDIR=$PWD sheaf-lab --json probe put | jq -s . >events
    jq -e '(map(select(.what == "write.commit")) | map(.event)) as [$commit, $answer] |
        (map(select(.what == "sync"))) as $syncs |
        ($syncs | map(select(.from != "manager")) | group_by(.from) | map(length)) == [2, 2] and
        ($syncs | any(.from == "manager" and .event > $commit and .event < $answer)) and
        ($syncs | map(.event)) - last.waits_for == [] and last.what == "success"' events || fail "$(jq -c '.[]' events)"
    never compgen -G 'sheaf-probe-*'
}

test_a_gets_blocks_wait_for_nothing_of_the_manager_but_their_plan() {
    TMPDIR=$PWD sheaf-lab --json probe get | jq -s . >events
    jq -e '. as $all | (map(select(.what == "read.open")) | last.event) as $plan |
        map(select(.what == "read" and .to == "client")) | length == 2 and
        all(.waits_for | index($plan) and all(. <= $plan or ($all[. - 1] | [.from, .to] | index("manager") | not))) and
        ($all | all(.what != "sync"))' events || fail "$(jq -c '.[]' events)"
}

# forecast MODEL OPERATION SERVERS
forecast() {
    sheaf-lab --json plan "$1" | jq -r --arg operation "$2" --argjson servers "$3" \
        'select(.operation == $operation and .servers == $servers) | "\(.bytes_per_second / 1e6 | round) \(.busiest)"'
}

test_the_model_agrees_with_arithmetic_where_that_is_easy() {
    equal "$(forecast "$models/shaped.json" read 8)" "398 the servers' links"
    echo '{"version": 1, "servers": [1], "request": 1000000, "clients": {"window": 1},
           "server": {"disk_rate": "100MB/s", "seek_us": 6000, "rotation_us": 4000}}' >disk.json
    equal "$(forecast disk.json write 1)" '50 the disks'
    jq '.servers = [3] | .parity = 1 | .clients = {link: "30MB/s"} | del(.server)' disk.json >parity.json
    equal "$(forecast parity.json write 3)" "20 the clients' links"
    sheaf-lab plan "$models/swift.json" -o plot.svg >first
    sheaf-lab plan "$models/swift.json" | diff first -
    equal "$(grep -c '<circle' plot.svg)" 8
    exits 2 sheaf-lab plan <(echo '{"version": 1, "servers": [2]}')
    said 'nothing in the model takes time'
    exits 2 sheaf-lab plan <(echo '{"version": 1, "servers": [2], "data": 4}')
    said 'too few'
}

run_tests "$@"
