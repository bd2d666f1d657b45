#!/usr/bin/env bash
# The Debian packages build, and docs/operations.md makes a cluster of them. Needs root and git.
#
#   SHEAF_PACKAGES  a folder in which to keep the packages, or from which to take them

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/harness.sh"

case_seconds=1800
packages=$(realpath -m "${SHEAF_PACKAGES:-${SHEAF_WORK:-}/packages}")

# The other cases use what this one builds.
test_the_packages_build() {
    mkdir -p source "$packages"
    git -C "$top" ls-files --cached --others --exclude-standard |
        tar -C "$top" --ignore-failed-read -cf - -T - | tar -C source -xf -
    (cd source && DEB_BUILD_OPTIONS=parallel=${JOBS:-$(nproc)} dpkg-buildpackage -b -uc -us)
    mv ./*.deb ./*.buildinfo ./*.changes "$packages"
    equal "sheaf $(dpkg-deb -f "$packages"/sheaf_*.deb Version)" \
        "$(source/debian/sheaf/usr/bin/sheaf --version)"
}

test_lintian_finds_no_error_and_no_warning() {
    lintian --allow-root --fail-on error,warning "$packages"/*.changes
}

unpack() {
    local package
    for package in "$packages"/{sheaf,sheaf-manager,sheaf-disk,libsheaf1,libsheaf-dev}_*.deb; do
        dpkg-deb -x "$package" root
    done
}

test_systemd_accepts_the_units_and_finds_them_hardened() {
    local unit
    unpack
    for unit in root/lib/systemd/system/sheaf-{manager,disk}.service; do
        sed "s|=/usr/bin/|=$PWD/root/usr/bin/|" "$unit" >"${unit##*/}"
        equal "$(systemd-analyze verify --man=no "./${unit##*/}" 2>&1)" ''
        systemd-analyze security --offline=true --threshold=20 "$unit"
    done
}

test_a_program_builds_against_the_library() {
    unpack
    cc -Iroot/usr/include root/usr/share/doc/libsheaf-dev/examples/roundtrip.c \
        root/usr/lib/*/libsheaf.so -o roundtrip
}

test_the_page_gives_a_working_cluster() {
    unshare --mount --net --pid --fork --kill-child --mount-proc \
        "$top/tests/hosts/follow" "$top/docs/operations.md" "$packages"
}

run_tests "$@"
