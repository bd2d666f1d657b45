/* Loading and recording segments. */
#include "daemons/manager/catalog/segment.h"

status segment_load(struct db *db, const struct id *id, struct segment *segment)
{
    segment->id = *id;
    TRY(DB_ROW(db,
               SQL("SELECT dataset, tenant, data_lanes, parity_lanes, group_count, bytes, stored,"
                   " writable_until, live, length(lease), upheaval FROM segment WHERE id = ?1",
                   VAL_RAW(segment->id)),
               INTO_RAW(segment->set), INTO_TEXT(segment->tenant), INTO(segment->shape.layout.data),
               INTO(segment->shape.layout.parity), INTO(segment->shape.groups),
               INTO(segment->bytes), INTO(segment->stored), INTO(segment->writable_until),
               INTO(segment->live), INTO(segment->in_a_write), INTO(segment->upheaval)));

    AUTO(rows_close)
    struct rows rows = db_rows(
        db,
        SQL("SELECT disk, length, index_length, index_digest, state FROM shard WHERE segment = ?1"
            " ORDER BY lane",
            VAL_RAW(segment->id)));
    unsigned lanes = 0;
    while (lanes < LANES_MAX &&
           ROWS_NEXT(&rows, INTO_TEXT(segment->disks[lanes]), INTO(segment->lengths[lanes]),
                     INTO(segment->index_lengths[lanes]), INTO_RAW(segment->indexes[lanes]),
                     INTO(segment->states[lanes])))
        lanes++;
    TRY(rows.result);
    if (!shape_is_valid(segment->shape) || lanes != shape_lanes(segment->shape))
        return fail(FAILED, "the catalog's record of a segment is damaged");
    return OK;
}

status segment_insert(struct db *db, const struct segment *segment, const struct id *lease,
                      const struct id *attempt, struct span wrapped_check_key)
{
    const struct shape *shape = &segment->shape;
    static const struct digest unknown;
    uint64_t upheaval;

    TRY(db_counter(db, "upheaval", &upheaval));
    TRY(db_run(
        db,
        SQL("INSERT INTO segment VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, 0, ?10, ?11, ?7, ?12)",
            VAL_RAW(segment->id), VAL_RAW(segment->set), VAL(segment->tenant),
            VAL(shape->layout.data), VAL(shape->layout.parity), VAL(shape->groups),
            VAL(segment->bytes), VAL(wrapped_check_key), VAL_RAW(*lease),
            VAL(segment->writable_until), VAL_RAW(*attempt), VAL(upheaval))));
    for (unsigned lane = 0; lane < shape_lanes(*shape); lane++)
        TRY(db_run(db, SQL("INSERT INTO shard VALUES (?1, ?2, ?3, ?4, ?5, 0, 0, 0)",
                           VAL_RAW(segment->id), VAL(lane), VAL(segment->disks[lane]),
                           VAL(segment->lengths[lane]), VAL_RAW(unknown))));
    return OK;
}

status segment_doom_shard(struct db *db, const struct segment *segment, unsigned lane)
{
    if (!*segment->disks[lane])
        return OK;
    return db_run(db, SQL("INSERT INTO deletion (disk, tenant, segment, lane) VALUES (?1, ?2, ?3, "
                          "?4) ON CONFLICT DO NOTHING",
                          VAL(segment->disks[lane]), VAL(segment->tenant), VAL_RAW(segment->id),
                          VAL(lane)));
}

status shard_load(struct db *db, const struct shard_name *name, struct shard_record *record)
{
    return DB_ROW(db,
                  SQL("SELECT tenant, stored, disk, length, index_digest, state, seen FROM shard "
                      "JOIN segment ON id = segment"
                      " WHERE segment = ?1 AND lane = ?2",
                      VAL_RAW(name->segment), VAL(name->lane)),
                  INTO_TEXT(record->tenant), INTO(record->stored), INTO_TEXT(record->disk),
                  INTO(record->length), INTO_RAW(record->index), INTO(record->state),
                  INTO(record->seen));
}

status shard_relocate(struct db *db, const struct shard_name *name, const char *tenant,
                      const char *disk)
{
    uint64_t survey;

    TRY(db_counter(db, "survey", &survey));
    TRY(db_run(db, SQL("INSERT INTO deletion (disk, tenant, segment, lane) SELECT disk, ?4, "
                       "segment, lane FROM shard WHERE "
                       "segment = ?1 AND lane = ?2"
                       " AND disk NOT IN ('', ?3) ON CONFLICT DO NOTHING",
                       VAL_RAW(name->segment), VAL(name->lane), VAL(disk), VAL(tenant))));
    return db_run(
        db, SQL("UPDATE shard SET disk = ?3, state = 0, seen = ?4 WHERE segment = ?1 AND lane = ?2",
                VAL_RAW(name->segment), VAL(name->lane), VAL(disk), VAL(survey)));
}
