/* What the tests of policies and agreements share: JSON without backslashes, keys and peers. */
#pragma once

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "policy/policy.h"
#include "tests/unit/unit.h"

#include <arpa/inet.h>

struct json_text {
    char text[4096];
};

/* The tests write ' for ". */
static inline struct json_text requote(const char *text)
{
    struct json_text json;

    ck_ok(text_format(json.text, sizeof json.text, "%s", text));
    for (char *quote = json.text; (quote = strchr(quote, '\''));)
        *quote = '"';
    return json;
}
#define JSON(literal) span_of_text(requote(literal).text)

#define ck_said(part) \
    ck_assert_msg(strstr(error_text(), part), "no \"%s\" in: %s", part, error_text())

static inline int64_t at(const char *text)
{
    int64_t time;
    ck_ok(time_parse(text, &time));
    return time;
}

static inline struct public_key new_key(void)
{
    AUTO(identity_free) struct identity *identity = NULL;
    ck_ok(identity_generate(&identity));
    return *identity_public(identity);
}

union peer {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static inline const struct sockaddr *peer_at(union peer *peer, const char *address)
{
    bool ipv6 = strchr(address, ':');
    void *bytes = ipv6 ? (void *)&peer->ipv6.sin6_addr : &peer->ipv4.sin_addr;

    memset(peer, 0, sizeof *peer);
    peer->any.sa_family = ipv6 ? AF_INET6 : AF_INET;
    ck_assert_int_eq(inet_pton(peer->any.sa_family, address, bytes), 1);
    return &peer->any;
}

static inline status parse_conditions(const char *conditions, struct policy **policy)
{
    char text[4096];
    ck_ok(text_format(text, sizeof text, "{'version': 1, 'conditions': [%s]}", conditions));
    return policy_parse("p.json", JSON(text), policy);
}

static inline struct policy *policy_of(const char *conditions)
{
    struct policy *policy = NULL;
    ck_ok(parse_conditions(conditions, &policy));
    return policy;
}

/* Compares with the text of what `json` should be, and frees it. */
static inline void check_json(json_t *json, const char *expected)
{
    json_auto_t *wanted = json_loads(requote(expected).text, 0, NULL);
    AUTO(free_pointer) char *found = json_dumps(json, 0);

    ck_assert_msg(json_equal(json, wanted), "found %s", found);
    json_decref(json);
}
