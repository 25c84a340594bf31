/* Files that grow and shrink in one striped address space. */
#include "volume.h"

enum { TRACK_BLOCKS = 24 };

int volume_open(struct volume *volume, const char *drives, const char *settings, uint64_t seed)
{
	*volume = (struct volume){ 0 };
	int code = settings_parse(&volume->settings, SCOPE_ARRAY | SCOPE_HINT, settings, NULL);
	if (!code)
		code = sim_create_from(drives, KIB, "placement=vanilla,width=255,depth=24K", seed,
				       &volume->sim);
	if (code)
		return code;
	struct sim_array *sim = volume->sim;
	volume->blocks =
		sim->drives->model.bytes / KIB / TRACK_BLOCKS * TRACK_BLOCKS * sim->drive_count;
	code = sim_add_file(sim, &(struct new_file){ .blocks = volume->blocks });
	return code ? code : space_open_volatile(&volume->blocks, 1, &volume->space);
}

void volume_close(struct volume *volume)
{
	if (volume->space)
		space_close(volume->space);
	sim_destroy(volume->sim);
}

static bool is_auto(const struct volume *volume)
{
	return !volume->fixed_blocks && settings_get(&volume->settings, SET_GROWTH) == GROWTH_AUTO;
}

static int take_fixed_block(struct volume *volume, struct extent *extent)
{
	uint64_t size = volume->fixed_blocks;
	*extent = (struct extent){ 0, dice_below(&volume->sim->dice, volume->blocks / size) * size,
				   size };
	return volume->allocated + size > volume->blocks ? -ENOSPC : 0;
}

static int take_next(struct volume *volume, const struct volume_file *file, uint64_t needed,
		     struct extent *extent)
{
	struct space_status space;
	space_status(volume->space, 0, &space);
	struct disk_view disk = { .usable = true,
				  .blocks = space.blocks,
				  .free_blocks = space.data_blocks,
				  .largest_free = space.largest };
	struct settings settings = volume->settings;
	settings_force(&settings, SET_EXTENT_SIZE, file->extent_bytes);
	struct region_request request = {
		.settings = &settings,
		.needed = needed,
		.before = file->allocated,
		.growing = !is_auto(volume) || (file->stays_open && file->blocks),
		.copies = 1,
	};
	struct space_request wanted = {
		.blocks = policy_grow(&(struct array_view){ &disk, 1, KIB, 0 }, &request),
		.fit = (enum space_fit)settings_get(&settings, SET_FIT),
	};
	/* The daemon's large regions are whole runs, so aligned requests never straddle two disks.
	 */
	if (is_auto(volume) && file->stays_open)
		wanted.blocks = div_up(wanted.blocks, TRACK_BLOCKS) * TRACK_BLOCKS;
	if (is_auto(volume)) /* the daemon makes do with the holes that there are */
		wanted.blocks = max_u64(min_u64(wanted.blocks, space.largest), 1);
	bool clusters =
		is_auto(volume) || settings_get(&settings, SET_GROWTH) == GROWTH_RESTRICTED_BUDDY;
	if (clusters && file->allocations.count) {
		const struct allocation *last = &file->allocations.at[file->allocations.count - 1];
		wanted.near = last->start + last->blocks;
	}
	return space_take(volume->space, &wanted, extent);
}

static int grow(struct volume *volume, struct volume_file *file, uint64_t needed)
{
	struct extent extent;
	int code = volume->fixed_blocks ? take_fixed_block(volume, &extent)
					: take_next(volume, file, needed, &extent);
	if (!code)
		code = vec_push(
			&file->allocations,
			(struct allocation){ file->allocated, extent.start, extent.blocks });
	if (code)
		return code;
	file->allocated += extent.blocks;
	volume->allocated += extent.blocks;
	return 0;
}

/* Frees the last allocation, but for its first `kept` blocks. */
static int shrink(struct volume *volume, struct volume_file *file, uint64_t kept)
{
	struct allocation *last = &file->allocations.at[file->allocations.count - 1];
	struct extent extent = { 0, last->start, last->blocks };
	file->allocated -= last->blocks - kept;
	volume->allocated -= last->blocks - kept;
	last->blocks = kept;
	file->allocations.count -= !kept;
	int code = volume->fixed_blocks ? 0 : space_return(volume->space, extent);
	if (code || !kept)
		return code;
	struct space_request again = { .blocks = kept, .near = last->start, .exactly_there = true };
	return space_take(volume->space, &again, &extent);
}

int volume_resize(struct volume *volume, struct volume_file *file, uint64_t blocks)
{
	int code = 0;
	while (!code && file->allocated < blocks)
		code = grow(volume, file, blocks - file->allocated);
	while (!code && blocks < file->blocks && file->allocated > blocks) {
		uint64_t first = file->allocations.at[file->allocations.count - 1].first_block;
		if (first < blocks && (!is_auto(volume) || file->stays_open))
			break; /* only `auto` gives back an unused tail, when the file is closed */
		code = shrink(volume, file, blocks - min_u64(first, blocks));
	}
	blocks = min_u64(blocks, file->allocated);
	volume->used += blocks - file->blocks;
	file->blocks = blocks;
	return code;
}

unsigned volume_access(struct volume *volume, const struct volume_file *file, struct access access)
{
	const struct allocation *next = file->allocations.at;
	uint64_t block = access.block, end = block + access.blocks;
	for (size_t count = file->allocations.count; count > 1; count -= count / 2)
		if (next[count / 2].first_block <= block)
			next += count / 2;
	unsigned sent = 0;
	for (; block < end; block += access.blocks, sent++) {
		access.block = next->start + block - next->first_block;
		/* Allocations that lie end to end take one transfer. */
		while (next->first_block + next->blocks < end &&
		       next[1].start == next->start + next->blocks)
			next++;
		access.blocks = min_u64(end, next->first_block + next->blocks) - block;
		sim_access(volume->sim, &access);
		next++;
	}
	return sent;
}
