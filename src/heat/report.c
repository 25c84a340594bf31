/* Heat as people and placement ask for it: of an extent, a disk, a file, a time slice. */
#include "table.h"

#include <stdlib.h>

struct load heat_of_extent(struct heat *heat, struct extent extent, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	const struct entry *entry = table_find(heat, extent);
	struct load load = entry ? entry_load(heat, entry, now) : (struct load){ 0 };
	pthread_mutex_unlock(&heat->lock);
	return load;
}

struct load heat_of_disk(struct heat *heat, unsigned disk, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	const struct disk_heat *counters = disk_heat_at(heat, disk, now);
	struct load load = counters->measured;
	load_add(&load, &counters->expected, 1);
	pthread_mutex_unlock(&heat->lock);
	return load;
}

uint64_t heat_last_request(struct heat *heat)
{
	pthread_mutex_lock(&heat->lock);
	uint64_t last = heat->last_request;
	pthread_mutex_unlock(&heat->lock);
	return last;
}

void heat_end_slice(struct heat *heat, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	heat->last_slice_seconds = seconds_between(heat->slice_start, now);
	heat->slice_start = now;
	heat->slice++;
	pthread_mutex_unlock(&heat->lock);
}

static int by_inode(const void *left, const void *right)
{
	const struct file_heat *a = left, *b = right;
	return (a->inode > b->inode) - (a->inode < b->inode);
}

static int by_falling_service(const void *left, const void *right)
{
	const struct file_heat *a = left, *b = right;
	if (a->load.service != b->load.service)
		return a->load.service > b->load.service ? -1 : 1;
	return by_inode(left, right);
}

int heat_hottest_files(struct heat *heat, struct file_heat *files, size_t most, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	struct file_heat *all = mem_alloc((heat->used + 1) * sizeof(*all));
	size_t extents = 0, count = 0;
	for (uint32_t id = 1; all && id <= heat->used; id++)
		if (heat->entries[id].load.accesses > 0)
			all[extents++] =
				(struct file_heat){ heat->entries[id].subject.inode,
						    entry_load(heat, &heat->entries[id], now) };
	pthread_mutex_unlock(&heat->lock);
	if (!all)
		return -ENOMEM;

	qsort(all, extents, sizeof(*all), by_inode);
	for (size_t i = 0; i < extents; i++)
		if (count && all[count - 1].inode == all[i].inode)
			load_add(&all[count - 1].load, &all[i].load, 1);
		else
			all[count++] = all[i];
	qsort(all, count, sizeof(*all), by_falling_service);
	count = min_u64(count, most);
	for (size_t i = 0; i < count; i++)
		files[i] = all[i];
	free(all);
	return (int)count;
}

/* Shares `service` out over the cells that [first, end) covers. */
static void paint(double *cells, size_t count, double first, double end, double service)
{
	for (size_t cell = (size_t)first; cell < count && (double)cell < end; cell++)
		cells[cell] += service * (fmin(end, (double)cell + 1) - fmax(first, (double)cell)) /
			       (end - first);
}

void heat_map(struct heat *heat, unsigned disk, uint64_t disk_blocks, double *cells, size_t count,
	      uint64_t now)
{
	double cells_per_block = (double)count / (double)max_u64(disk_blocks, 1);
	for (size_t cell = 0; cell < count; cell++)
		cells[cell] = 0;
	pthread_mutex_lock(&heat->lock);
	vec_for_each(id, &heat->disks[disk].heap) {
		const struct entry *entry = &heat->entries[*id];
		double first = (double)entry->subject.extent.start * cells_per_block;
		double step = (double)entry->subject.extent.blocks * cells_per_block / ZONES;
		double service = entry_load(heat, entry, now).service, accesses = 0;
		for (unsigned zone = 0; zone < ZONES; zone++)
			accesses += entry->zones[zone];
		for (unsigned zone = 0; zone < ZONES && accesses > 0; zone++)
			paint(cells, count, first + step * zone, first + step * (zone + 1),
			      service * entry->zones[zone] / accesses);
	}
	pthread_mutex_unlock(&heat->lock);
}
