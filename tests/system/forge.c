/* forge SHARD: flips a bit of its first cell and mends the CRC, as a lying disk server could. */
#include "common/format/erasure.h"
#include "common/format/layout.h"
#include "daemons/disk/store/shard_format.h"

#include <endian.h>
#include <err.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

int main(int argc, char **argv)
{
    struct shard_header header;
    struct stat info;

    int fd = argc == 2 ? open(argv[1], O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0 || fstat(fd, &info) != 0)
        err(1, "cannot open the shard");
    uint8_t *file = mmap(NULL, (size_t)info.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (file == MAP_FAILED ||
        shard_header_decode((struct span){file, SHARD_HEADER_SIZE}, &header) != OK ||
        header.length == 0)
        errx(1, "%s is not a shard with a cell", argv[1]);

    uint8_t *lane = file + SHARD_HEADER_SIZE;
    lane[0] ^= 1;
    uint32_t crc = htobe32(crc32c((struct span){lane, MIN(header.length, (uint32_t)CELL_SIZE)}));
    memcpy(lane + header.length + header.index_length, &crc, sizeof crc);
    return 0;
}
