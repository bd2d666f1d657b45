/* The tables. No column is ever NULL; paths are BLOBs, so that they sort as bytes. */
#include "daemons/manager/catalog/schema.h"

#define TABLE(name, columns) "CREATE TABLE " name " (" columns ") STRICT, WITHOUT ROWID;"
/* For rows that are large, and that come and go in order. */
#define QUEUE(name, columns) "CREATE TABLE " name " (" columns ") STRICT;"
/* Deferrable, since the journal may bring a row before the one that it refers to. */
#define WITHIN(table) "REFERENCES " #table " DEFERRABLE"
#define PART_OF(table) "REFERENCES " #table " ON DELETE CASCADE DEFERRABLE"
#define INDEX(name, columns) "CREATE INDEX " name " ON " columns ";"

/* clang-format off */
static const char version_1[] =
    /* One row. Every later version keeps its `version`. `behind` is the number of a chapter that a
     * disk server has and this catalog does not, or 0. */
    TABLE("cluster_state", "id INTEGER PRIMARY KEY, version INTEGER, moved INTEGER, behind INTEGER,"
                           "root BLOB, keys_generation INTEGER, keys_digest BLOB, leader BLOB,"
                           "term INTEGER, chapter INTEGER, chapter_digest BLOB, base INTEGER,"
                           "snapshot_bytes INTEGER, bytes_since INTEGER")
    "INSERT INTO cluster_state VALUES (1, 0, 0, 0, x'', 0, x'', x'', 0, 0, x'', 0, 0, 0);"
    /* A manager's `run` is drawn as it joins, and is empty once it is gone. */
    TABLE("seat", "name TEXT PRIMARY KEY, key BLOB, run BLOB, heard INTEGER, keyring BLOB")
    TABLE("vault", "id INTEGER PRIMARY KEY, keyring BLOB")
    QUEUE("change", "serial INTEGER PRIMARY KEY /* counted */, record BLOB")
    QUEUE("chapter", "number INTEGER PRIMARY KEY, whole INTEGER, base INTEGER, time INTEGER,"
                     "head BLOB, bytes BLOB")
    TABLE("counter", "name TEXT PRIMARY KEY, value INTEGER")

    /* Who is who. A removed user keeps its row, so that its name never gets another key. */
    TABLE("account", "name TEXT PRIMARY KEY, key BLOB, signer BLOB UNIQUE, admin INTEGER,"
                     "removed INTEGER")
    TABLE("tenant", "name TEXT PRIMARY KEY, owner TEXT, quota INTEGER, used INTEGER")
    /* `leaving` is 1 for a drain and 2 for a removal. `survey` is the number of one that is owed. */
    TABLE("disk", "name TEXT PRIMARY KEY, key BLOB UNIQUE, domain TEXT, address TEXT,"
                  "leaving INTEGER, down_since INTEGER, absent INTEGER, run BLOB, survey INTEGER,"
                  "deep INTEGER, altered INTEGER, unknown INTEGER, keeper INTEGER")
    /* Some of the shards that its latest survey found, and that the catalog does not know. */
    TABLE("stray", "disk TEXT " PART_OF(disk) ", segment BLOB, lane INTEGER,"
                   "tenant TEXT, length INTEGER, PRIMARY KEY (disk, segment, lane)")
    TABLE("label", "disk TEXT " PART_OF(disk) ", name TEXT, value TEXT,"
                   "confirmed INTEGER, claimed INTEGER, PRIMARY KEY (disk, name)")

    /* `generation` is drawn anew whenever a policy changes. `custody` is the serial of the
     * owner's statement of keys, or 0 if the manager holds them. */
    TABLE("dataset", "id BLOB PRIMARY KEY, tenant TEXT " WITHIN(tenant) ", name TEXT, owner TEXT,"
                     "data_lanes INTEGER, parity_lanes INTEGER, block_size INTEGER,"
                     "epoch INTEGER, custody INTEGER, generation BLOB, fixed INTEGER,"
                     "retain INTEGER, cache INTEGER, UNIQUE (tenant, name)")
    TABLE("set_key", "dataset BLOB " PART_OF(dataset) ", epoch INTEGER,"
                     "public_key BLOB, wrapped BLOB, PRIMARY KEY (dataset, epoch)")
    TABLE("stake", "dataset BLOB " PART_OF(dataset) ", stakeholder TEXT,"
                   "active INTEGER, serial INTEGER, policy BLOB, signer BLOB, signature BLOB,"
                   "PRIMARY KEY (dataset, stakeholder)")
    TABLE("custody", "dataset BLOB PRIMARY KEY " PART_OF(dataset) ", statement BLOB")

    /* Facts that policies can ask for, and rights that were passed on. */
    TABLE("membership", "tenant TEXT " WITHIN(tenant) ", principal TEXT, name TEXT, keeper TEXT,"
                        "PRIMARY KEY (tenant, principal, name)")
    TABLE("attribute", "principal TEXT, id BLOB, name TEXT, value TEXT, authority BLOB,"
                       "expires INTEGER, revoked INTEGER, PRIMARY KEY (principal, id)")
    TABLE("issued_grant", "id BLOB PRIMARY KEY, dataset BLOB " PART_OF(dataset) ","
                          "issuer TEXT, certificates BLOB, holder BLOB, path BLOB, rights INTEGER,"
                          "expires INTEGER")
    INDEX("grant_by_issuer", "issued_grant (issuer)")
    TABLE("revoked_link", "issued_grant BLOB " PART_OF(issued_grant) ", link BLOB,"
                          "PRIMARY KEY (issued_grant, link)")

    /* A log is named after its data set, and outlives it. */
    TABLE("audit", "log BLOB, number INTEGER, record BLOB, PRIMARY KEY (log, number)")
    TABLE("checkpoint", "log BLOB PRIMARY KEY, signed BLOB")

    /* Names lead to versions, versions to extents, extents to runs and runs to segments. */
    TABLE("entry", "dataset BLOB, path BLOB, depth INTEGER, version INTEGER, object BLOB,"
                   "size INTEGER, type INTEGER, mode INTEGER, seconds INTEGER,"
                   "nanoseconds INTEGER, epoch INTEGER, attestation BLOB, revision INTEGER,"
                   "bytes INTEGER, cuts INTEGER, retained INTEGER,"
                   "PRIMARY KEY (dataset, path)")
    INDEX("entry_by_depth", "entry (dataset, depth, path)")
    INDEX("entry_by_version", "entry (dataset, version)")
    /* `born` and `died` are revisions. One that has died is there only for earlier readers. */
    TABLE("extent", "version INTEGER, start INTEGER, length INTEGER, run INTEGER, origin INTEGER,"
                    "born INTEGER, died INTEGER, PRIMARY KEY (version, died, start)")
    INDEX("extent_by_run", "extent (run, origin)")
    INDEX("dead_extents", "extent (version, died, start) WHERE died > 0")
    /* `object` and `start` say what the run was written as; `geometry` where its blocks lie. */
    TABLE("run", "id INTEGER PRIMARY KEY, write BLOB, object BLOB, start INTEGER, length INTEGER,"
                 "commitment BLOB, segment BLOB, geometry BLOB, voucher BLOB, leaf BLOB,"
                 "crate BLOB, crate_at INTEGER, crate_digest BLOB")
    INDEX("run_by_write", "run (write, object, start)")
    INDEX("run_by_segment", "run (segment)")
    TABLE("secret", "write BLOB PRIMARY KEY, dataset BLOB, epoch INTEGER, sealed BLOB, author BLOB")

    /* What is noted of a version. `named` is the version itself, or for a twin the one with a name. */
    TABLE("content", "version INTEGER PRIMARY KEY, named INTEGER, dataset BLOB, address BLOB,"
                     "outline BLOB, descriptor BLOB")
    INDEX("content_by_address", "content (dataset, address, version)")
    INDEX("content_by_named", "content (named)")
    INDEX("run_by_leaf", "run (leaf, id) WHERE length(leaf) > 0")
    TABLE("tag", "version INTEGER, key BLOB, value BLOB, dataset BLOB, PRIMARY KEY (version, key)")
    INDEX("tag_by_value", "tag (dataset, key, value, version)")
    QUEUE("card", "version INTEGER PRIMARY KEY, write BLOB, sealed BLOB, commitment BLOB, voucher BLOB")
    INDEX("card_by_write", "card (write)")
    QUEUE("signature", "bucket INTEGER, dataset BLOB, bits BLOB, PRIMARY KEY (bucket, dataset)")
    TABLE("legal_hold", "dataset BLOB " PART_OF(dataset) ", path BLOB, principal TEXT,"
                        "PRIMARY KEY (dataset, path, principal)")

    /* The archive. A run has a segment, a crate or both. See archive/shelf.h. */
    TABLE("shelf", "version INTEGER PRIMARY KEY, dataset BLOB " PART_OF(dataset) ", away INTEGER,"
                   "wish INTEGER, used INTEGER, not_before INTEGER, code INTEGER, why BLOB")
    INDEX("wishes", "shelf (wish DESC, version) WHERE wish > 0")
    INDEX("shelf_by_use", "shelf (dataset, away, used)")
    /* `doomed` is -1 while it is written, then 0, and at last the chapter that its removal waits for. */
    TABLE("crate", "id BLOB PRIMARY KEY, length INTEGER, doomed INTEGER, not_before INTEGER,"
                   "packed INTEGER")
    INDEX("doomed_crates", "crate (doomed) WHERE doomed > 0")
    INDEX("run_by_crate", "run (crate) WHERE length(crate) > 0")

    /* `lease` is empty once its write has ended, and a shard's `disk` while it lies nowhere. */
    TABLE("segment", "id BLOB PRIMARY KEY, dataset BLOB, tenant TEXT, data_lanes INTEGER,"
                     "parity_lanes INTEGER, group_count INTEGER, bytes INTEGER, check_key BLOB,"
                     "lease BLOB, stored INTEGER, writable_until INTEGER, attempt BLOB,"
                     "live INTEGER, upheaval INTEGER")
    INDEX("segment_by_set", "segment (dataset)")
    INDEX("open_segments", "segment (id) WHERE stored = 0")
    INDEX("segment_by_lease", "segment (lease)")
    TABLE("shard", "segment BLOB " PART_OF(segment) ", lane INTEGER, disk TEXT,"
                   "length INTEGER, index_digest BLOB, index_length INTEGER, state INTEGER,"
                   "seen INTEGER, PRIMARY KEY (segment, lane)")
    INDEX("shard_by_disk", "shard (disk, length)")
    TABLE("grave", "segment BLOB PRIMARY KEY")

    /* Each client's latest connection, and the replies that it may ask for again. */
    TABLE("login", "holder BLOB PRIMARY KEY, session BLOB, run BLOB, principal TEXT,"
                   "revoked INTEGER")
    TABLE("answer", "holder BLOB, attempt BLOB, time INTEGER, reply BLOB,"
                    "PRIMARY KEY (holder, attempt)")
    INDEX("answer_by_time", "answer (time)")

    /* Transfers under way. A reader holds versions; a writer, quota and segments. */
    TABLE("lease", "id BLOB PRIMARY KEY, holder BLOB, principal TEXT, dataset BLOB, tenant TEXT,"
                   "path BLOB, writes INTEGER, epoch INTEGER, expires INTEGER, reserved INTEGER,"
                   "allocated INTEGER, commits INTEGER, attempt BLOB, block_size INTEGER")
    INDEX("lease_by_holder", "lease (holder)")
    INDEX("lease_by_tenant", "lease (tenant)")
    TABLE("resumable", "lease BLOB PRIMARY KEY " PART_OF(lease) ", source BLOB,"
                       "keepsake BLOB, parked INTEGER")
    TABLE("reservation", "lease BLOB PRIMARY KEY " PART_OF(lease) ","
                         "for_writing INTEGER, group_count INTEGER, block_size INTEGER,"
                         "rate INTEGER")
    TABLE("booking", "lease BLOB " PART_OF(lease) ", disk TEXT, tenant TEXT,"
                     "rate INTEGER, PRIMARY KEY (lease, disk)")
    TABLE("pin", "lease BLOB, version INTEGER, path BLOB, revision INTEGER, creator INTEGER,"
                  "PRIMARY KEY (lease, version)")
    INDEX("pin_by_version", "pin (version, revision)")
    /* The version in which an object's borrowed chunks wait for its commit. */
    TABLE("draft", "lease BLOB " PART_OF(lease) ", object BLOB, version INTEGER, PRIMARY KEY (lease, object)")
    /* A leased or locked range. See transfer/claims.h. */
    TABLE("claim", "lease BLOB " PART_OF(lease) ", version INTEGER, kind INTEGER, owner INTEGER,"
                   "exclusive INTEGER, start INTEGER, stop INTEGER, called INTEGER, heard INTEGER,"
                   "broken INTEGER, PRIMARY KEY (lease, kind, owner, exclusive, start)")
    INDEX("claim_by_version", "claim (version, kind, start)")
    /* `scope` is a digest of its server and ranges. `bytes` is what that server has reported. */
    TABLE("token", "id BLOB PRIMARY KEY, lease BLOB, scope BLOB, disk TEXT, dataset BLOB,"
                   "principal TEXT, grant_name TEXT, object BLOB, writes INTEGER,"
                   "expires INTEGER, bytes INTEGER, lanes INTEGER")
    INDEX("token_by_expiry", "token (expires)")

    /* Work that is owed: versions without a name, shards to delete, tokens to void. */
    TABLE("retired", "version INTEGER PRIMARY KEY, path BLOB, object BLOB, size INTEGER,"
                     "type INTEGER, mode INTEGER, seconds INTEGER, nanoseconds INTEGER,"
                     "epoch INTEGER, attestation BLOB, revision INTEGER, bytes INTEGER,"
                     "cuts INTEGER, retained INTEGER")
    /* A deletion waits until that `chapter` of the journal is safe; with 0 it is in none yet. */
    TABLE("deletion", "disk TEXT, tenant TEXT, segment BLOB, lane INTEGER,"
                      "chapter INTEGER DEFAULT 0, PRIMARY KEY (disk, tenant, segment, lane)")
    INDEX("deletion_by_chapter", "deletion (chapter)")
    TABLE("revocation", "serial INTEGER PRIMARY KEY, scope BLOB, until INTEGER")
    TABLE("chore", "segment BLOB PRIMARY KEY " PART_OF(segment) ", flags INTEGER,"
                   "margin INTEGER, stamp INTEGER, tries INTEGER, not_before INTEGER, code INTEGER,"
                   "why BLOB")
    INDEX("chore_by_margin", "chore (margin)")
    /* Shards that the mender is writing. */
    TABLE("move", "segment BLOB, lane INTEGER, disk TEXT, tenant TEXT, PRIMARY KEY (segment, lane, disk)");
/* clang-format on */

static const char *const steps[] = {version_1};
const struct schema current_schema = {steps, COUNT_OF(steps)};

bool schema_journals(const struct table *table)
{
    static const char *const passing[] = {"cluster_state", "seat",  "change", "chapter",
                                          "stray",         "login", "token",  "deletion",
                                          "answer",        "move",  "claim",  "signature"};

    for (size_t i = 0; i < COUNT_OF(passing); i++) {
        if (strcmp(table->name, passing[i]) == 0)
            return false;
    }
    return true;
}

status schema_version(struct db *db, uint32_t *version)
{
    const struct tables *tables;

    *version = 0;
    TRY(tables_of(db, &tables));
    if (!tables_find(tables, "cluster_state"))
        return OK;
    return DB_ROW(db, SQL("SELECT version FROM cluster_state"), INTO(*version));
}

status schema_upgrade(struct db *db, struct schema schema)
{
    uint32_t version;

    TRY(schema_version(db, &version));
    if (version > schema.version)
        return fail(INVALID, "the catalog has version %u, which needs a newer sheaf-managerd",
                    version);
    if (version == schema.version)
        return OK;
    TRY(tables_unwatch(db));
    for (; version < schema.version; version++)
        TRY(db_script(db, schema.steps[version]));
    return db_run(db, SQL("UPDATE cluster_state SET version = ?1", VAL(version)));
}
