/* The handlers of the requests in docs/protocol.md. dispatch.c has checked the caller's role. */
#pragma once

#include "daemons/manager/lease.h"

/* login.c */
handler op_login, op_login_done, op_ping;

/* accounts.c */
handler op_user_add, op_user_remove, op_user_list;
MUST_USE status account_add(struct db *db, const char *name, const struct public_key *key,
                            bool admin);
/* The roles that the session's principal has now. DENIED if it was removed since it logged in. */
MUST_USE status account_roles(struct call *call, unsigned *roles);
/* NOT_FOUND for a user that does not exist, and which anyone might therefore become. */
MUST_USE status account_check_principal(struct call *call, const char *principal);

/* tenants.c */
handler op_tenant_add, op_tenant_set, op_tenant_list, op_tenant_usage;
/* DENIED unless the caller owns the tenant. */
MUST_USE status tenant_require_owner(struct call *call, const char *tenant);

/* cluster.c and heartbeat.c */
handler op_disk_add, op_cluster_status, op_cluster_gc;
handler op_heartbeat, op_heartbeat_answer;

/* sets.c and policies.c */
handler op_set_create, op_set_list;
handler op_policy_get, op_policy_serial, op_policy_set;
/* Whether the caller owns the tenant, or has a right in one of its data sets. */
MUST_USE status set_any_reached(struct call *call, const char *tenant, bool *reached);
/* Makes the principal a stakeholder that has no policy yet. */
MUST_USE status stake_add(struct call *call, const struct id *set, const char *principal);
/* Installs the request's "policy" as the caller's, if its "signature" holds for that serial. */
MUST_USE status policy_install(struct call *call, const struct id *set, uint64_t serial);

/* listing.c and names.c */
handler op_name_stat, op_name_list, op_name_move, op_name_remove;

/* read.c, write.c, commit.c and renew.c */
handler op_read_open, op_read_more;
handler op_write_begin, op_segment_add, op_segment_store, op_segment_drop, op_write_commit;
handler op_lease_renew, op_lease_end;
/* As lease_authorised(), for a write. */
MUST_USE status write_requested(struct call *call, struct lease *lease, struct access *access);
