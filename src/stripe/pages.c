/* Lists of pages and of requests. */
#include "mirror.h"

/* As much as one read or write of a program. */
enum { MOST_IO_BLOCKS = MIB / BLOCK_BYTES };

size_t pages_find(const struct page *pages, size_t count, uint64_t block)
{
	size_t low = 0, high = count;
	while (low < high) {
		size_t middle = low + (high - low) / 2;
		if (pages[middle].block < block)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

size_t pages_run(const struct page *pages, size_t count)
{
	size_t run = 1;
	while (run < count && pages[run].block == pages[0].block + run)
		run++;
	return run;
}

int io_list_add(io_list *ios, uint64_t address, void *data)
{
	struct io *last = ios->count ? &ios->at[ios->count - 1] : NULL;
	if (last && address_of(last->disk, last->block + last->blocks) == address &&
	    (uint8_t *)last->data + (size_t)last->blocks * BLOCK_BYTES == data &&
	    last->blocks < MOST_IO_BLOCKS) {
		last->blocks++;
		return 0;
	}
	return vec_push(ios, (struct io){ .data = data,
					  .block = address_block(address),
					  .blocks = 1,
					  .disk = (uint8_t)address_disk(address) });
}
