/* Copying an extent whose checksums may be another file's, for fsck. */
#include <fivefs/stripe.h>

#include <stdlib.h>

enum { COPY_BLOCKS = 256 };

/* Blocks that cannot be read are copied as zeros. */
static void read_what_is_there(struct pool *pool, struct io *io)
{
	if (!pool_read(pool, io, 1, IO_BACKGROUND))
		return;
	for (uint32_t i = 0; i < io->blocks; i++) {
		struct io one = { (char *)io->data + (size_t)i * BLOCK_BYTES, io->block + i, 1,
				  io->disk, 0 };
		if (pool_read(pool, &one, 1, IO_BACKGROUND))
			memset(one.data, 0, BLOCK_BYTES);
	}
}

int stripe_copy_raw(struct pool *pool, struct extent from, struct extent to)
{
	void *buffer = mem_blocks(COPY_BLOCKS);
	int result = buffer ? 0 : -ENOMEM;
	for (uint64_t done = 0; !result && done < from.blocks; done += COPY_BLOCKS) {
		struct io io = { buffer, from.start + done,
				 (uint32_t)min_u64(COPY_BLOCKS, from.blocks - done),
				 (uint8_t)from.disk, 0 };
		read_what_is_there(pool, &io);
		io.disk = (uint8_t)to.disk;
		io.block = to.start + done;
		result = disk_answers(pool_state(pool, from.disk))
				 ? pool_write(pool, &io, 1, IO_BACKGROUND)
				 : -ENXIO;
	}
	free(buffer);
	struct disk_set written = { 0 };
	disk_set_add(&written, to.disk);
	return result ? result : pool_flush(pool, &written);
}
