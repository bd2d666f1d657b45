/* One small file for each manager, on each disk. */
#include "daemons/disk/store/key_number.h"

#include "common/format/armor.h"

#define KEY_NUMBER_LABEL "sheaf-key-number-1"

static status key_number_path(const struct disk *disk, const struct sign_public *manager,
                              char path[PATH_MAX])
{
    return text_format(path, PATH_MAX, "%s/%s.key-number", disk->path,
                       store_manager_directory(manager).text);
}

uint32_t store_load_key_number(const struct store *store, const struct sign_public *manager)
{
    uint32_t highest = 1;
    char path[PATH_MAX];

    for (size_t i = 0; i < store->count; i++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        if (key_number_path(&store->disks[i], manager, path) == OK &&
            armor_load(path, KEY_NUMBER_LABEL, KIB, &bytes) == OK) {
            uint32_t number = reader_u32(&(struct reader){buffer_span(&bytes)});
            highest = MAX(highest, number);
        }
    }
    return highest;
}

status store_save_key_number(const struct store *store, const struct sign_public *manager,
                             uint32_t number)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct error error = {OK};
    char path[PATH_MAX];

    buffer_put_u32(&bytes, number);
    TRY(buffer_status(&bytes));
    for (size_t i = 0; i < store->count; i++) {
        TRY(key_number_path(&store->disks[i], manager, path));
        error_keep(&error, armor_save(path, KEY_NUMBER_LABEL, buffer_span(&bytes), FILE_REPLACE));
    }
    return error_raise(&error);
}
