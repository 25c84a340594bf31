/* Reading blocks from the source that should answer first. */
#include "mirror.h"

#include <stdlib.h>

enum { NEIGHBOURHOOD = 16 * MIB / BLOCK_BYTES };
static const double CLEARLY_SOONER = 0.8;

int stripe_source_of(const struct region *region, unsigned slot)
{
	return (int)(slot / region->width);
}

/* Seconds until the disk would answer; a stale disk is the last resort. */
static double delay_of(const struct read_planner *planner, unsigned disk)
{
	enum disk_state state = pool_state(planner->pool, disk);
	if (!disk_is_up_to_date(state))
		return disk_answers(state) ? 1e6 : 1e9;
	struct speed speed = pool_speed(planner->pool, disk);
	double bytes = (double)planner->load->blocks[disk] * BLOCK_BYTES;
	return (pool_queue(planner->pool, disk) + 1) * speed.position_seconds +
	       bytes / speed.bytes_per_second;
}

/*
 * If the delays are within 20 %, choose by address, changing copy every 16 MiB: neighbours then
 * share a disk, and all disks share the load.
 */
static int quickest_copy(const struct read_planner *planner, const struct region *region,
			 struct run run)
{
	uint64_t usual = address_block(mirror_address(region, 0, run)) / NEIGHBOURHOOD;
	unsigned quickest = 0;
	double least = 0;
	for (unsigned i = 0; region->copies > 1 && i < region->copies; i++) {
		unsigned copy = (usual + i) % region->copies;
		double delay = delay_of(planner, address_disk(mirror_address(region, copy, run)));
		if (!i || delay < least * CLEARLY_SOONER) {
			quickest = copy;
			least = delay;
		}
	}
	return (int)quickest;
}

void stripe_begin_read(struct read_planner *planner, struct pool *pool, struct read_load *load,
		       struct stripe_read *read, uint64_t inode, int source)
{
	planner->pool = pool;
	planner->load = load;
	planner->read = read;
	planner->inode = inode;
	planner->source = source;
	planner->region_start = UINT64_MAX;
}

static int choose_source(struct read_planner *planner, const struct region *region, struct run run)
{
	int copy = planner->source != ANY_SOURCE && planner->source < (int)region->copies
			   ? planner->source
			   : quickest_copy(planner, region, run);
	planner->columns[run.column].source = copy;
	planner->columns[run.column].access = planner->read->accesses.count;
	struct heat_subject subject = { region_extent(region,
						      mirror_slot(region, (unsigned)copy, run)),
					planner->inode, region->first_block };
	return vec_push(&planner->read->accesses,
			(struct heat_access){ .subject = subject, .offset = run.offset });
}

int stripe_plan_read(struct read_planner *planner, const struct region *region, struct page *page)
{
	struct stripe_read *read = planner->read;
	if (planner->region_start != region->first_block) {
		planner->region_start = region->first_block;
		read->has_no_other_source |= region->copies == 1;
		for (unsigned column = 0; column < region->width; column++)
			planner->columns[column].source = ANY_SOURCE;
	}
	struct run run = region_map(region, page->block);
	int error = planner->columns[run.column].source == ANY_SOURCE
			    ? choose_source(planner, region, run)
			    : 0;
	if (error)
		return error;
	read->accesses.at[planner->columns[run.column].access].blocks++;
	page->state = PAGE_ON_DISK;
	unsigned copy = (unsigned)planner->columns[run.column].source;
	return io_list_add(&read->ios, mirror_address(region, copy, run), page->data);
}

static void forget(struct stripe_read *read)
{
	free(read->ios.at);
	free(read->accesses.at);
	*read = (struct stripe_read){ 0 };
}

void stripe_end_planning(struct read_planner *planner, int error)
{
	if (error) {
		forget(planner->read);
		return;
	}
	vec_for_each(access, &planner->read->accesses)
		planner->load->blocks[access->subject.extent.disk] += access->blocks;
}

void stripe_run_read(struct pool *pool, struct stripe_read *read, enum io_class io_class)
{
	pool_read_some(pool, read->ios.at, read->ios.count, io_class,
		       read->has_no_other_source ? WAIT_FOR_ALL : WAIT_FOR_NONE);
}

bool stripe_verify_read(const struct stripe_read *read, struct page *pages, bool in_place)
{
	struct page *page = pages;
	bool good = true;
	vec_for_each(io, &read->ios) {
		for (uint32_t left = io->blocks; left; page++) {
			if (page->state != PAGE_ON_DISK)
				continue;
			bool sound = in_place && !io->error && page_checksum(page) == page->sum;
			page->state = sound ? PAGE_READY : PAGE_BAD;
			good &= sound;
			left--;
		}
	}
	return good;
}

void stripe_end_read(struct stripe_read *read, struct read_load *load)
{
	vec_for_each(access, &read->accesses)
		load->blocks[access->subject.extent.disk] -= access->blocks;
	forget(read);
}
