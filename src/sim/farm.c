/* A simulated array's life, and the placing and removing of its files. */
#include "farm.h"

#include <math.h>
#include <stdlib.h>

enum { WARM_EXTENTS = 1 << 15, MOST_WARM = 1024 };

int farm_create(const struct drive_list *drives, unsigned block_bytes,
		const struct settings *settings, uint64_t seed, struct farm **created)
{
	struct farm *farm = mem_zalloc(sizeof(*farm));
	if (!farm)
		return -ENOMEM;
	farm->block_bytes = block_bytes;
	farm->settings = *settings;
	farm->most_warm = MOST_WARM;
	farm->dice.state = scramble(seed);
	farm->drives = mem_alloc(drives->count * sizeof(*farm->drives));
	farm->heat = heat_create(WARM_EXTENTS);
	uint64_t blocks[MAX_DISKS];
	for (unsigned disk = 0; farm->drives && disk < drives->count; disk++) {
		drive_init(&farm->drives[farm->drive_count++], &drives->models[disk],
			   &farm->timeline, dice_roll(&farm->dice));
		blocks[disk] = drives->models[disk].bytes / block_bytes;
	}
	int code = farm->drives && farm->heat
			   ? space_open_volatile(blocks, drives->count, &farm->space)
			   : -ENOMEM;
	if (code) {
		farm_destroy(farm);
		return code;
	}
	heat_tune(farm->heat, HEAT_DISK_MEMORY, HEAT_EXTENT_MEMORY, block_bytes);
	*created = farm;
	return 0;
}

int farm_create_from(const char *drives, unsigned block_bytes, const char *settings, uint64_t seed,
		     struct farm **created)
{
	struct drive_list list = { 0 };
	struct settings parsed = { 0 };
	int code = drive_list_parse(&list, drives, NULL);
	if (!code)
		code = settings_parse(&parsed, SCOPE_ARRAY | SCOPE_HINT, settings, NULL);
	return code ? code : farm_create(&list, block_bytes, &parsed, seed, created);
}

static void forget_regions(struct farm_file *file)
{
	vec_for_each(kept, &file->regions)
		free(kept->addresses);
	free(file->regions.at);
	*file = (struct farm_file){ 0 };
}

void farm_destroy(struct farm *farm)
{
	if (!farm)
		return;
	farm_drop_transfers(farm);
	vec_for_each(file, &farm->files)
		forget_regions(file);
	if (farm->space)
		space_close(farm->space);
	if (farm->heat)
		heat_destroy(farm->heat);
	timeline_free(&farm->timeline);
	free(farm->files.at);
	free(farm->plan.moves.at);
	free(farm->drives);
	free(farm);
}

int farm_remember(struct farm *farm, double seconds, size_t extents)
{
	struct heat *heat = heat_create(extents);
	if (!heat)
		return -ENOMEM;
	heat_tune(heat, seconds, seconds, farm->block_bytes);
	heat_destroy(farm->heat);
	farm->heat = heat;
	return 0;
}

uint64_t farm_clock(const struct farm *farm)
{
	return SECOND + (uint64_t)(farm->timeline.now * SECOND); /* to heat, zero means never */
}

struct array_view farm_view(struct farm *farm, struct disk_view *disks)
{
	for (unsigned disk = 0; disk < farm->drive_count; disk++) {
		struct space_status space;
		space_status(farm->space, disk, &space);
		disks[disk] = (struct disk_view){
			.usable = true,
			.blocks = space.blocks,
			.free_blocks = space.data_blocks,
			.largest_free = space.largest,
			.load = heat_of_disk(farm->heat, disk, farm_clock(farm)),
			.speed = drive_speed(&farm->drives[disk].model),
		};
	}
	return (struct array_view){ disks, farm->drive_count, farm->block_bytes,
				    farm->request_blocks };
}

/* ---- regions ---- */

size_t farm_region_index(const struct farm_file *file, uint64_t block)
{
	size_t first = 0;
	for (size_t count = file->regions.count; count > 1; count -= count / 2)
		if (file->regions.at[first + count / 2].first_block <= block)
			first += count / 2;
	return first;
}

void farm_load_region(const struct kept_region *kept, struct region *region)
{
	region->first_block = kept->first_block;
	region->width = kept->width;
	region->depth = kept->depth;
	region->height = kept->height;
	region->copies = kept->copies;
	region->order = kept->order;
	region->seed = kept->seed;
	region->first_row = kept->first_row;
	region->written = 0;
	memcpy(region->addresses, kept->addresses, region_extent_count(region) * sizeof(uint64_t));
}

static int keep_region(struct farm_file *file, size_t index, const struct region *region)
{
	size_t bytes = region_extent_count(region) * sizeof(uint64_t);
	uint64_t *addresses = mem_alloc(bytes);
	if (!addresses || vec_reserve(&file->regions, file->regions.count + 1)) {
		free(addresses);
		return -ENOMEM;
	}
	struct kept_region *kept = &file->regions.at[index];
	memmove(kept + 1, kept, (file->regions.count++ - index) * sizeof(*kept));
	*kept = (struct kept_region){
		region->first_block, region->width,	region->depth,
		region->height,	     region->copies,	region->order,
		region->seed,	     region->first_row, memcpy(addresses, region->addresses, bytes)
	};
	return 0;
}

int farm_own(struct farm *farm, const struct heat_subject *subject)
{
	struct txn txn = { 0 };
	space_claim(&txn, subject->extent);
	space_set_owner(&txn, subject->extent,
			&(struct owner){ subject->inode, subject->first_block });
	return meta_commit(space_meta(farm->space), &txn, COMMIT_GROWS);
}

int farm_free(struct farm *farm, struct extent extent)
{
	struct txn txn = { 0 };
	space_set_owner(&txn, extent, NULL);
	space_retire(&txn, extent);
	int code = meta_commit(space_meta(farm->space), &txn, COMMIT_GROWS);
	return code ? code : space_settle(farm->space);
}

int farm_cut(struct farm *farm, size_t file, uint64_t block)
{
	struct farm_file *kept = &farm->files.at[file];
	size_t index = farm_region_index(kept, block);
	struct region whole, parts[2];
	farm_load_region(&kept->regions.at[index], &whole);
	if (block == whole.first_block || block >= region_end(&whole))
		return 0;
	region_slice(&whole, whole.first_block, block, &parts[0]);
	region_slice(&whole, block, region_end(&whole), &parts[1]);
	int code = keep_region(kept, index + 1, &parts[1]);
	if (code)
		return code;
	kept->regions.at[index].depth = parts[0].depth;
	kept->regions.at[index].height = parts[0].height;
	struct txn txn = { 0 };
	for (unsigned slot = 0; slot < region_extent_count(&whole); slot++) {
		for (const struct region *part = parts; part < parts + 2; part++) {
			struct heat_subject to = { region_extent(part, slot), file,
						   part->first_block };
			space_set_owner(&txn, to.extent, &(struct owner){ file, to.first_block });
			heat_move(farm->heat, region_extent(&whole, slot), &to, farm_clock(farm));
		}
		heat_forget(farm->heat, region_extent(&whole, slot), farm_clock(farm));
	}
	return meta_commit(space_meta(farm->space), &txn, COMMIT_GROWS);
}

/* ---- files ---- */

static bool fits(struct farm *farm, const struct placement *placement, unsigned extents)
{
	for (unsigned slot = 0; slot < extents; slot++) {
		struct space_status space;
		space_status(farm->space, placement->disks[slot], &space);
		if (space.largest < (uint64_t)placement->depth * placement->height)
			return false;
	}
	return true;
}

static int choose_disks(struct farm *farm, const struct region_request *request,
			struct placement *placement)
{
	struct disk_view disks[MAX_DISKS];
	struct array_view array = farm_view(farm, disks);
	int code = policy_place(&array, request, true, placement);
	for (unsigned i = 0; !code && i < placement->chore_count; i++)
		code = farm_do_chore(farm, &placement->chores[i]);
	if (code || fits(farm, placement, placement->width * request->copies))
		return code;
	array = farm_view(farm, disks);
	return policy_place(&array, request, false, placement);
}

static int add_region(struct farm *farm, size_t file, struct region_request *request,
		      struct region *region)
{
	struct placement placement;
	int code = choose_disks(farm, request, &placement);
	if (code)
		return code;
	*region = (struct region){
		.first_block = request->before,
		.width = placement.width,
		.depth = placement.depth,
		.height = placement.height,
		.copies = request->copies,
		.order = (uint32_t)settings_get(request->settings, SET_DECLUSTER),
		.seed = (uint32_t)request->seed,
	};
	for (unsigned slot = 0; !code && slot < region_extent_count(region); slot++) {
		struct heat_subject subject = { .inode = file, .first_block = region->first_block };
		struct space_request wish = {
			.disk = placement.disks[slot],
			.blocks = (uint64_t)region->depth * region->height,
			.fit = (enum space_fit)settings_get(request->settings, SET_FIT),
		};
		code = space_take(farm->space, &wish, &subject.extent);
		if (!code)
			code = farm_own(farm, &subject);
		region->addresses[slot] = address_of(wish.disk, subject.extent.start);
		disk_set_add(&request->file_disks, wish.disk);
		heat_expect(farm->heat, wish.disk, &placement.expected, farm_clock(farm));
	}
	struct farm_file *kept = &farm->files.at[file];
	return code ? code : keep_region(kept, kept->regions.count, region);
}

int farm_add_file(struct farm *farm, const struct file_wish *wish)
{
	size_t file = farm->files.count;
	int code = vec_push(&farm->files, (struct farm_file){ .blocks = wish->blocks });
	struct settings settings = farm->settings;
	if (wish->rate > 0) {
		settings_force(&settings, SET_RATE, (uint64_t)ceil(wish->rate * 1e6));
	}
	struct region_request request = {
		.settings = &settings,
		.request_blocks = wish->request_blocks,
		.copies = (unsigned)settings_get(&settings, SET_COPIES),
		.most = UINT32_MAX,
		.sibling_disk = -1,
		.assigned_disk = wish->assigned ? (int)wish->disk : -1,
	};
	while (!code && request.before < wish->blocks) {
		struct region region;
		request.needed = min_u64(wish->blocks - request.before, request.most);
		request.expected = wish->blocks - request.before;
		request.seed = dice_roll(&farm->dice);
		code = add_region(farm, file, &request, &region);
		if (!code)
			request.before = region_end(&region);
	}
	return code ? code : (int)file;
}

int farm_remove_file(struct farm *farm, size_t file)
{
	int code = 0;
	vec_for_each(kept, &farm->files.at[file].regions) {
		struct region region;
		farm_load_region(kept, &region);
		for (unsigned slot = 0; !code && slot < region_extent_count(&region); slot++) {
			heat_forget(farm->heat, region_extent(&region, slot), farm_clock(farm));
			code = farm_free(farm, region_extent(&region, slot));
		}
	}
	forget_regions(&farm->files.at[file]);
	return code;
}
