/* Writing blocks that hold nothing yet, to all the extents that are to have them. */
#include "mirror.h"

#include <stdlib.h>

/* Run by run, and within a run copy by copy, so that each copy's blocks merge. */
int stripe_plan_write(struct stripe_write *write, const struct region *region,
		      const struct page *pages, size_t count, const struct disk_set *slots)
{
	if (!write->least_places || region->copies < write->least_places)
		write->least_places = region->copies;
	int error = 0;
	for (size_t done = 0, blocks; !error && done < count; done += blocks) {
		struct run run = region_map(region, pages[done].block);
		blocks = pages_run(pages + done, min_u64(run.blocks, count - done));
		for (unsigned copy = 0; copy < region->copies; copy++) {
			if (slots && !disk_set_has(slots, mirror_slot(region, copy, run)))
				continue;
			for (size_t i = 0; !error && i < blocks; i++)
				error = io_list_add(&write->ios,
						    mirror_address(region, copy, run) + i,
						    pages[done + i].data);
		}
	}
	return error;
}

static void note_results(struct pool *pool, struct stripe_write *write, const struct io *results,
			 uint64_t mark)
{
	write->mark = mark;
	write->took = write->missed = (struct disk_set){ 0 };
	write->unrecorded = false;
	for (size_t i = 0; i < write->ios.count; i++) {
		const struct io *io = &results[i];
		disk_set_add(io->error ? &write->missed : &write->took, io->disk);
		write->unrecorded |= io->error && disk_is_up_to_date(pool_state(pool, io->disk));
	}
}

int stripe_run_write(struct pool *pool, struct stripe_write *write, enum io_class io_class,
		     enum wait_for wait)
{
	uint64_t mark = pool_mark(pool);
	int error = write->ios.count
			    ? pool_write_some(pool, write->ios.at, write->ios.count, io_class, wait)
			    : 0;
	note_results(pool, write, write->ios.at, mark);
	return error;
}

bool stripe_run_writes(struct pool *pool, struct stripe_write *const *writes, size_t count,
		       enum io_class io_class)
{
	size_t total = 0;
	for (size_t i = 0; i < count; i++)
		total += writes[i]->ios.count;
	struct io *all = mem_alloc(total * sizeof(*all)), *next = all;
	if (!all)
		return false;
	for (size_t i = 0; i < count; i++)
		vec_for_each(io, &writes[i]->ios)
			*next++ = *io;
	uint64_t mark = pool_mark(pool);
	pool_write_some(pool, all, total, io_class, WAIT_FOR_NONE);
	next = all;
	for (size_t i = 0; i < count; next += writes[i++]->ios.count)
		note_results(pool, writes[i], next, mark);
	free(all);
	return true;
}

bool stripe_write_survives(const struct stripe_write *write, struct disk_set also_lost)
{
	disk_set_merge(&also_lost, &write->missed);
	return !write->unrecorded && disk_set_count(&also_lost) < write->least_places;
}

bool stripe_write_is_redundant(const struct stripe_write *write)
{
	return write->least_places > 1;
}

void stripe_end_write(struct stripe_write *write)
{
	free(write->ios.at);
	*write = (struct stripe_write){ 0 };
}
