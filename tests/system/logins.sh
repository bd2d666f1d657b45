#!/usr/bin/env bash
# Logging in by Kerberos, by certificate and with a locked key.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

PATH=$PATH:/usr/sbin:/sbin
realm=TEST.INVALID

# Kerberos

# A realm in ./kdc, with a keytab for each of alice, bob and sheaf/localhost. It takes the port
# after the cluster's last, which "local up" found free.
start_kdc() {
    local principal dir=$PWD/kdc address=127.0.0.1:$(($(port_of disk2) + 1))
    export KRB5_CONFIG=$dir/krb5.conf KRB5_KDC_PROFILE=$dir/kdc.conf KRB5CCNAME=FILE:$dir/tickets
    mkdir "$dir"
    cat >"$KRB5_CONFIG" <<END
[libdefaults]
    default_realm = $realm
    dns_lookup_kdc = false
    dns_lookup_realm = false
    dns_canonicalize_hostname = false
[realms]
    $realm = {
        kdc = $address
    }
END
    cat >"$KRB5_KDC_PROFILE" <<END
[kdcdefaults]
    kdc_listen = $address
    kdc_tcp_listen = $address
[realms]
    $realm = {
        database_name = $dir/principals
        key_stash_file = $dir/stash
    }
[logging]
    default = FILE:$dir/log
END
    kdb5_util create -s -r $realm -P "$SRANDOM$SRANDOM"
    for principal in alice bob sheaf/localhost; do
        kadmin.local addprinc -randkey $principal
        kadmin.local ktadd -k "$dir/${principal%/*}.keytab" $principal
    done
    krb5kdc -n &
    eventually grep -qs 'commencing operation' "$dir/log"
}

get_tickets() {
    kinit -k -t "kdc/$1.keytab" "$1"
}

test_kerberos_logs_in_against_a_real_kdc() {
    local alice=krb5:alice@$realm
    own_cluster --disks 2
    start_kdc
    get_tickets alice
    exits 4 sheaf --kerberos whoami
    exits 2 cluster_up --keytab kdc/sheaf.keytab
    # MIT krb5 1.20 leaks the name that it does not find.
    ASAN_OPTIONS+=:detect_leaks=0 \
        exits 2 cluster_up --keytab kdc/bob.keytab --service sheaf/localhost@$realm
    cluster_up --keytab kdc/sheaf.keytab --service sheaf/localhost@$realm
    equal "$(sheaf --kerberos whoami)" "$alice"

    prepare managed
    set_policy "$(permit "$alice" read 'paths: ["closed"], limits: {delegate: 1}')" \
        "$(permit '*' read 'paths: ["open"], when: {auth: ["krb5"]}')"
    new_user plain
    refused open/file as plain
    reads closed/file sheaf --kerberos
    sheaf --kerberos grant issue "$set/closed" --to "$(new_key guest)" --rights read --expires 1h \
        -o guest.grant
    reads closed/file holder guest
    sheaf-admin user remove "$alice"
    refused closed/file holder guest

    # Bob has a config of his own, and no key file at all. He can still sign a policy.
    get_tickets bob
    local bob=(sheaf --kerberos --config bob.json)
    "${bob[@]}" connect "127.0.0.1:$(port_of manager)" "$(jq -r .key "$SHEAF_CONFIG")"
    refused closed/file "${bob[@]}"
    sheaf stakeholder add "$set" "krb5:bob@$realm"
    policy "$(permit "krb5:*@$realm" read)" | "${bob[@]}" policy set "$set" -
    reads open/file "${bob[@]}"

    kdestroy
    exits 4 "${bob[@]}" whoami
    said kinit
}

# X.509

# certify NAME ISSUER [authority]: NAME.pem, which ends with the issuer's chain, and NAME.key.
certify() {
    local signer=(-CA "$2.pem" -CAkey "$2.key") constraint=CA:false
    [[ $1 != "$2" ]] || signer=()
    [[ -z ${3:-} ]] || constraint=CA:true
    openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 1 \
        -subj "/O=Clinic/CN=$1" -addext "basicConstraints=critical,$constraint" "${signer[@]}" \
        -keyout "$1.key" -out "$1.pem"
    [[ $1 == "$2" ]] || cat "$2.pem" >>"$1.pem"
    touch "$1.index"
}

# authority NAME OPTION...: runs "openssl ca".
authority() {
    openssl ca -config <(printf '[own]\ndatabase = %s.index\n' "$1") -name own -md sha256 \
        -cert "$1.pem" -keyfile "$1.key" "${@:2}"
}

publish_crls() {
    authority root -gencrl -crldays 1 >crls.new
    authority staff -gencrl -crldays 1 >>crls.new
    mv crls.new crls.pem
}

# certified NAME VERB...
certified() {
    sheaf --cert "$1.pem" --key "$1.key" "${@:2}"
}

test_certificates_log_in_until_a_crl_revokes_them() {
    certify root root authority
    certify staff root authority
    certify alice staff
    certify bob staff
    certify outsider outsider
    publish_crls
    exits 4 certified alice whoami
    own_cluster --disks 2 --client-ca root.pem --client-crl crls.pem
    equal "$(certified alice whoami)" x509:CN=alice,O=Clinic
    sheaf --cert alice.pem --key <(cat alice.key) whoami
    exits 4 certified outsider whoami
    exits 4 sheaf --cert alice.pem --key bob.key whoami
    exits 2 sheaf --cert alice.pem whoami

    set=demo/files
    random_file data $((24 * MiB))
    sheaf put data "$set/file"
    set_policy "$(permit 'x509:*,O=Clinic' read 'limits: {delegate: 1}')"
    certified alice grant issue "$set" --to "$(new_key guest)" --rights read --expires 1h \
        -o guest.grant
    holder guest whoami
    begin_get file certified alice
    authority staff -revoke alice.pem
    publish_crls
    signal HUP manager
    get_stops data
    exits 4 certified alice whoami
    said revoked
    refused file holder guest

    (umask 077 && echo 'open sesame' >phrase)
    openssl pkey -in bob.key -aes256 -passout file:phrase -out locked.key
    exits 4 setsid -w sheaf --cert bob.pem --key locked.key whoami
    sheaf --cert bob.pem --key locked.key --passphrase-file phrase whoami
    on_terminal 'sheaf --cert bob.pem --key locked.key whoami' 'open sesame'
    grep x509:CN=bob screen

    authority root -revoke staff.pem
    publish_crls
    signal HUP manager
    eventually exits 4 certified bob whoami
}

# Passphrases

prompts_shown() {
    (($(grep -o '\.key: ' screen | wc -l) >= $1))
}

# on_terminal COMMAND ANSWER...: types each answer at its prompt. ./screen has all that was shown.
on_terminal() {
    local answer asked=0
    : >screen
    for answer in "${@:2}"; do
        eventually prompts_shown $((++asked))
        echo "$answer"
    done | SHELL=/bin/sh script -qefc "$1" /dev/null >screen
}

test_a_locked_key_opens_with_its_passphrase_from_a_file() {
    umask 077
    echo 'open sesame' >phrase
    printf '\xef\xbb\xbfopen sesame\r\n' >from-windows
    echo 'open barley' >wrong
    sheaf-admin user add locked "$(sheaf keygen --passphrase-file phrase locked.key)"
    exits 4 setsid -w sheaf --identity locked.key whoami
    said --passphrase-file
    SHEAF_PASSPHRASE_FILE=phrase exits 4 as locked whoami --passphrase-file wrong
    said 'passphrase is wrong'
    equal "$(SHEAF_PASSPHRASE_FILE=from-windows as locked whoami)" user:locked

    exits 2 sheaf keygen --passphrase-file /dev/null other.key
    chmod g+r phrase
    exits 4 as locked whoami --passphrase-file phrase
}

test_the_terminal_asks_for_a_passphrase_and_does_not_show_it() {
    never on_terminal 'sheaf keygen --passphrase typed.key; test $? != 2' sesame barley
    [[ ! -e typed.key ]]
    on_terminal 'sheaf keygen --passphrase typed.key >made' sesame sesame
    never grep sesame screen
    on_terminal 'sheaf pubkey typed.key >opened' sesame
    cmp made opened

    on_terminal 'trap : INT; sheaf pubkey typed.key; echo "exit $?"; stty -a' $'\003'
    grep 'exit 130' screen
    grep ' echo ' screen
}

test_a_key_file_survives_being_saved_as_utf_16() {
    local encoding
    umask 077
    new_key plain
    for encoding in UTF-16 UTF-16BE; do
        sed 's/$/\r/' plain.key | iconv -t $encoding >saved.key
        sheaf pubkey saved.key | cmp - plain.pub
    done
}

test_a_key_file_that_others_can_read_is_refused() {
    new_user careless
    chmod o+r careless.key
    exits 4 as careless whoami
    said chmod
}

run_tests "$@"
