/* Preloaded, this makes a disk server's writes slow. The test that needs it builds it. */
#include <sys/syscall.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the C library's are reserved
 */
ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset)
{
    if (length > 100000)
        usleep(200000);
    return syscall(SYS_pwrite64, fd, bytes, length, offset);
}
