/* Telling a file's type by its first bytes. libmagic would cost more than storing a small file
 * does. */
#include "common/base/text.h"
#include "libclient/catalogue/card.h"

#define MARK(offset, bytes, type)              \
    {                                          \
        offset, bytes, sizeof(bytes) - 1, type \
    }

static const struct mark {
    size_t offset;
    const char *bytes;
    size_t length;
    const char *type;
} marks[] = {
    MARK(0, "\x89PNG\r\n\x1a\n", "image/png"),
    MARK(0, "\xff\xd8\xff", "image/jpeg"),
    MARK(0, "II*\0", "image/tiff"),
    MARK(0, "MM\0*", "image/tiff"),
    MARK(0, "II+\0", "image/tiff"),
    MARK(0, "MM\0+", "image/tiff"),
    MARK(8, "WEBPVP8", "image/webp"),
    MARK(0, "GIF87a", "image/gif"),
    MARK(0, "GIF89a", "image/gif"),
    MARK(0, "SIMPLE  =", "image/fits"),
    MARK(128, "DICM", "application/dicom"),
    MARK(344, "n+1\0", "application/x-nifti"),
    MARK(0, "\x89HDF\r\n\x1a\n", "application/x-hdf5"),
    MARK(0, "CDF\1", "application/x-netcdf"),
    MARK(0, "CDF\2", "application/x-netcdf"),
    MARK(0, "\x93NUMPY", "application/x-npy"),
    MARK(0, "PAR1", "application/vnd.apache.parquet"),
    MARK(0, "SQLite format 3\0", "application/vnd.sqlite3"),
    MARK(0, "%PDF-", "application/pdf"),
    MARK(0, "PK\3\4", "application/zip"),
    MARK(0, "\x1f\x8b\x08", "application/gzip"),
    MARK(0, "\3757zXZ\0", "application/x-xz"),
    MARK(0, "\x28\xb5\x2f\xfd", "application/zstd"),
    MARK(4, "1AY&SY", "application/x-bzip2"),
    MARK(257, "ustar", "application/x-tar"),
    MARK(0, "\177ELF", "application/x-executable"),
    MARK(4, "ftyp", "video/mp4"),
    MARK(0, "\x1a\x45\xdf\xa3", "video/x-matroska"),
    MARK(8, "WAVEfmt", "audio/wav"),
    MARK(0, "fLaC", "audio/flac"),
};

static bool is_text(struct span head)
{
    char text[TYPE_HEAD_SIZE + 1] = "";
    /* A character may be cut at the end of a full head. */
    size_t checked = head.length < TYPE_HEAD_SIZE ? head.length : TYPE_HEAD_SIZE - 3;

    memcpy(text, head.data, MIN(head.length, (size_t)TYPE_HEAD_SIZE));
    for (size_t at = 0, length; at < checked; at += length) {
        uint32_t character = 0;
        length = text_character(text + at, &character);
        if (length == 0 || character == 0 ||
            (character < ' ' && !strchr("\t\n\r\f\033", (int)character)))
            return false;
    }
    return true;
}

const char *type_of(struct span head)
{
    for (const struct mark *mark = marks; mark < marks + COUNT_OF(marks); mark++) {
        if (head.length >= mark->offset + mark->length &&
            memcmp(head.data + mark->offset, mark->bytes, mark->length) == 0)
            return mark->type;
    }
    return head.length > 0 && is_text(head) ? "text/plain" : NULL;
}
