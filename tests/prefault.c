/*
 * Linked into sanitized programs, to make their exit cheaper. LeakSanitizer then reads megabytes of
 * the sanitizers' own untouched variables, at a fault for each page unless they are mapped at once.
 */
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The program itself has no name. */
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
