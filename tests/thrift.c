/* Linked into sanitized programs, to spare them needless work, above all page faults. */
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* With ASan's own 256 MB of quarantine, every allocation of a daemon touches fresh pages. */
/* NOLINTBEGIN(bugprone-reserved-identifier): the sanitizers' names */
const char *__asan_default_options(void);

const char *__asan_default_options(void)
{
    return "quarantine_size_mb=8:thread_local_quarantine_size_kb=256:malloc_context_size=10:"
           "allocator_release_to_os_interval_ms=-1";
}

/*
 * GLib's locks are bare futexes, so ThreadSanitizer would take all that libvips does for a race.
 * The one program that has libvips has no threads of its own.
 */
__attribute__((weak)) int vips_init(const char *program);
const char *__tsan_default_options(void);

const char *__tsan_default_options(void)
{
    return vips_init ? "report_bugs=0" : "";
}
/* NOLINTEND(bugprone-reserved-identifier) */

/*
 * At the exit LeakSanitizer reads megabytes of the sanitizers' own untouched variables, at a fault
 * for each page unless they are mapped at once. The program itself has no name.
 */
static int map_variables(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    if (*library->dlpi_name && !strstr(library->dlpi_name, "/libasan."))
        return 0;
#ifdef MADV_POPULATE_READ
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &library->dlpi_phdr[i];
        size_t start = library->dlpi_addr + part->p_vaddr, lead = start % (size_t)getpagesize();
        if (part->p_type == PT_LOAD && (part->p_flags & PF_W))
            /* NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives numbers */
            madvise((void *)(start - lead), lead + part->p_memsz, MADV_POPULATE_READ);
    }
#endif
    return 0;
}

void prefault(void);

__attribute__((constructor)) void prefault(void)
{
    dl_iterate_phdr(map_variables, NULL);
}
