/* The files of page/, which the assembler puts into the program. */
#include "daemons/web/routes/routes.h"

#define EMBED(symbol, file)                           \
    __asm__(".pushsection .rodata\n" #symbol ":\n"    \
            ".incbin \"daemons/web/page/" file "\"\n" \
            ".byte 0\n"                               \
            ".popsection\n");                         \
    extern const char symbol[] /* NOLINT(bugprone-macro-parentheses) */

EMBED(page_index, "index.html");
EMBED(page_style, "style.css");
EMBED(page_icon, "icon.svg");
EMBED(page_main, "main.js");
EMBED(page_agent, "agent.js");
EMBED(page_parts, "parts.js");
EMBED(page_listing, "listing.js");
EMBED(page_object, "object.js");
EMBED(page_rights, "rights.js");
EMBED(page_pixels, "pixels.js");
EMBED(page_tiles, "tiles.js");
EMBED(page_frames, "frames.js");

#define SCRIPT "text/javascript; charset=utf-8"

static const struct asset {
    const char *path, *type, *text;
} assets[] = {
    {"", "text/html; charset=utf-8", page_index},
    {"style.css", "text/css; charset=utf-8", page_style},
    {"icon.svg", "image/svg+xml", page_icon},
    {"main.js", SCRIPT, page_main},
    {"agent.js", SCRIPT, page_agent},
    {"parts.js", SCRIPT, page_parts},
    {"listing.js", SCRIPT, page_listing},
    {"object.js", SCRIPT, page_object},
    {"rights.js", SCRIPT, page_rights},
    {"pixels.js", SCRIPT, page_pixels},
    {"tiles.js", SCRIPT, page_tiles},
    {"frames.js", SCRIPT, page_frames},
};

status serve_asset(struct exchange *exchange)
{
    for (const struct asset *asset = assets; asset < assets + COUNT_OF(assets); asset++) {
        if (strcmp(asset->path, exchange->route) == 0)
            return answer_bytes(exchange, FROM_PAGE, asset->type, span_of_text(asset->text));
    }
    return fail(NOT_FOUND, "there is no such page");
}
