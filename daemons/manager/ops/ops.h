/* The handlers of the requests in docs/protocol.md. dispatch.c has checked the caller's role. */
#pragma once

#include "daemons/manager/transfer/lease.h"

/* login.c */
handler op_hello, op_login, op_login_done, op_ping;

/* accounts.c */
handler op_user_add, op_user_remove, op_user_list, op_user_rekey;
MUST_USE status account_bind(struct db *db, const char *name, const struct public_key *key,
                             bool admin);
/* NOT_FOUND for a user that does not exist, and which anyone might therefore become. */
MUST_USE status account_check_principal(struct call *call, const char *principal);

/* tenants.c */
handler op_tenant_add, op_tenant_set, op_tenant_list, op_tenant_usage;
/* DENIED unless the caller owns the tenant. */
MUST_USE status tenant_require_owner(struct call *call, const char *tenant);

/* disks/ */
handler op_disk_add, op_disk_confirm, op_disk_drain, op_disk_remove, op_set_restripe;
handler op_cluster_status, op_cluster_work, op_disk_work, op_set_work, op_damage_report;
handler op_cluster_gc, op_cluster_gc_done, op_cluster_scrub, op_cluster_repair,
    op_cluster_rebalance;
handler op_heartbeat, op_heartbeat_answer;
/* Takes a heartbeat's "agreement", if it has one, and its use by tenants. */
MUST_USE status terms_take(struct call *call, struct presence *presence);

/* backup.c */
handler op_backup_begin, op_backup_read;

/* rotation.c */
handler op_signer_prepare, op_signer_install, op_master_begin, op_master_rewrap;

/* sets.c */
handler op_set_create, op_set_list;
/* Whether the caller owns the tenant, or has a right in one of its data sets. */
MUST_USE status set_any_reached(struct call *call, const char *tenant, bool *reached);

/* consent/ */
handler op_stakeholder_add, op_stakeholder_remove, op_set_owner;
handler op_policy_get, op_policy_serial, op_policy_set, op_policy_explain;
handler op_group_add, op_group_remove, op_group_list;
handler op_attribute_add, op_attribute_revoke, op_attribute_list;
handler op_grant_issue, op_grant_revoke, op_grant_list;
handler op_keys_get, op_keys_set, op_keys_rotate, op_keys_prune;
handler op_audit_read, op_audit_cluster;
/* Makes the principal a stakeholder. Until it sets a policy, it consents to nothing. */
MUST_USE status stake_add(struct call *call, const struct id *set, const char *principal);
MUST_USE status stake_is_held(struct call *call, const struct id *set, bool *held);
/* Has the set's policies read anew, and every token that they gave decided again. */
MUST_USE status stakes_changed(struct call *call, const struct id *set);
/* Has stored data moved to where the policies now allow, and sets "unmet" if they allow nowhere. */
MUST_USE status placement_review(struct call *call, const struct id *set);
/* Installs the request's "policy" as the caller's, if its "signature" holds for that serial. */
MUST_USE status policy_install(struct call *call, const struct id *set, uint64_t serial);
/* Installs the request's "statement" of owner-held keys. */
MUST_USE status custody_install(struct call *call, struct dataset *set);

/* data/ */
handler op_name_stat, op_name_list, op_name_move, op_name_remove;
handler op_read_open, op_read_more;
handler op_write_begin, op_segment_add, op_segment_store, op_segment_drop, op_write_commit;
handler op_lease_renew, op_lease_end, op_write_keep, op_rate_reserve;
/* Takes over an earlier attempt at the request's "source", or else gives up any that is parked. */
MUST_USE status write_resume(struct call *call, struct lease *lease, bool *resumed);
/* As lease_authorised(), for a write. */
MUST_USE status write_requested(struct call *call, struct lease *lease, struct access *access);

/* catalogue/ */
handler op_tag_set, op_card_get, op_name_find, op_chunk_find, op_chunk_borrow;
handler op_retain_set, op_hold_add, op_hold_release, op_tier_set, op_tier_work, op_set_cache;
/* The request's "retain", if it has one. */
MUST_USE status retain_requested(struct call *call, int64_t *duration);
/* Takes the request's "cache". */
MUST_USE status cache_install(struct call *call, struct dataset *set);

/* edit/ */
handler op_name_make, op_edit_open, op_edit_check, op_edit_map, op_edit_commit;
handler op_range_take, op_range_give, op_range_poll, op_lock_set;

/* The disk server that the request names. NOT_FOUND unless it is enrolled. */
MUST_USE status disk_requested(struct call *call, char name[NAME_SIZE]);

/* The data set that the request names, if the caller may change its layout. */
MUST_USE status restripe_requested(struct call *call, struct dataset *set);
