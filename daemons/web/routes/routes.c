/* The table of requests. */
#include "daemons/web/routes/routes.h"

static const struct route routes[] = {
    {"whoami", serve_whoami},
    {"list", serve_list},
    {"find", serve_find},
    {"object", serve_object},
    {"thumbnail", serve_thumbnail},
    {"rights", serve_rights},
    {"conditions", serve_conditions},
    {"audit", serve_audit},
    {"archive", serve_archive, .changes = true},
    {"stage", serve_stage, .changes = true},
    {"moves", serve_moves},
    {"download", serve_download, .downloads = true},
    {"image", serve_image},
    {"tile", serve_tile},
    {"recording", serve_recording},
    {"frame", serve_frame},
};

const struct route *route_find(const char *path)
{
    static const struct route asset = {"", serve_asset};

    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (strcmp(routes[i].path, path) == 0)
            return &routes[i];
    }
    return &asset;
}
