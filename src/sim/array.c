/* A simulated array's life, and the placing and removing of its files. */
#include "array.h"

#include <math.h>
#include <stdlib.h>

enum { WARM_EXTENTS = 1 << 15, MOST_WARM = 1024 };

int sim_create(const struct drive_list *drives, unsigned block_bytes,
	       const struct settings *settings, uint64_t seed, struct sim_array **created)
{
	struct sim_array *sim = mem_zalloc(sizeof(*sim));
	if (!sim)
		return -ENOMEM;
	sim->block_bytes = block_bytes;
	sim->settings = *settings;
	sim->most_warm = MOST_WARM;
	sim->dice.state = scramble(seed);
	sim->drives = mem_alloc(drives->count * sizeof(*sim->drives));
	sim->heat = heat_create(WARM_EXTENTS);
	uint64_t blocks[MAX_DISKS];
	for (unsigned disk = 0; sim->drives && disk < drives->count; disk++) {
		drive_init(&sim->drives[sim->drive_count++], &drives->models[disk], &sim->timeline,
			   dice_roll(&sim->dice));
		blocks[disk] = drives->models[disk].bytes / block_bytes;
	}
	int code = sim->drives && sim->heat
			   ? space_open_volatile(blocks, drives->count, &sim->space)
			   : -ENOMEM;
	if (code) {
		sim_destroy(sim);
		return code;
	}
	heat_set_block_size(sim->heat, block_bytes);
	enum migration_kind kind = settings_get(settings, SET_MIGRATION);
	heat_ignore_overlap(sim->heat, kind != MIGRATION_AUTO && kind != MIGRATION_EVEN_CB &&
					       kind != MIGRATION_PYRAMID_BW_CB);
	*created = sim;
	return 0;
}

int sim_create_from(const char *drives, unsigned block_bytes, const char *settings, uint64_t seed,
		    struct sim_array **created)
{
	struct drive_list list = { 0 };
	struct settings parsed = { 0 };
	int code = drive_list_parse(&list, drives, NULL);
	if (!code)
		code = settings_parse(&parsed, SCOPE_ARRAY | SCOPE_HINT, settings, NULL);
	return code ? code : sim_create(&list, block_bytes, &parsed, seed, created);
}

static void forget_regions(struct sim_file *file)
{
	vec_for_each(kept, &file->regions)
		free(kept->addresses);
	free(file->regions.at);
	*file = (struct sim_file){ 0 };
}

void sim_destroy(struct sim_array *sim)
{
	if (!sim)
		return;
	sim_drop_transfers(sim);
	vec_for_each(file, &sim->files)
		forget_regions(file);
	if (sim->space)
		space_close(sim->space);
	if (sim->heat)
		heat_destroy(sim->heat);
	timeline_free(&sim->timeline);
	free(sim->files.at);
	free(sim->plan.moves.at);
	free(sim->drives);
	free(sim);
}

uint64_t sim_clock(const struct sim_array *sim)
{
	return SECOND + (uint64_t)(sim->timeline.now * SECOND); /* to heat, zero means never */
}

struct array_view sim_view(struct sim_array *sim, struct disk_view *disks)
{
	for (unsigned disk = 0; disk < sim->drive_count; disk++) {
		struct space_status space;
		space_status(sim->space, disk, &space);
		disks[disk] = (struct disk_view){
			.usable = true,
			.blocks = space.blocks,
			.free_blocks = space.data_blocks,
			.largest_free = space.largest,
			.load = heat_of_disk(sim->heat, disk, sim_clock(sim)),
			.speed = drive_speed(&sim->drives[disk].model),
		};
	}
	if (sim->known_loads)
		sim->known_loads(sim->context, disks);
	return (struct array_view){ disks, sim->drive_count, sim->block_bytes,
				    sim->request_blocks };
}

/* ---- regions ---- */

size_t sim_region_index(const struct sim_file *file, uint64_t block)
{
	size_t first = 0;
	for (size_t count = file->regions.count; count > 1; count -= count / 2)
		if (file->regions.at[first + count / 2].first_block <= block)
			first += count / 2;
	return first;
}

void sim_load_region(const struct kept_region *kept, struct region *region)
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

static int keep_region(struct sim_file *file, size_t index, const struct region *region)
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

int sim_own(struct sim_array *sim, const struct heat_subject *subject)
{
	struct txn txn = { 0 };
	space_claim(&txn, subject->extent);
	space_set_owner(&txn, subject->extent,
			&(struct owner){ subject->inode, subject->first_block });
	return meta_commit(space_meta(sim->space), &txn, COMMIT_GROWS);
}

int sim_free(struct sim_array *sim, struct extent extent)
{
	struct txn txn = { 0 };
	space_set_owner(&txn, extent, NULL);
	space_retire(&txn, extent);
	int code = meta_commit(space_meta(sim->space), &txn, COMMIT_GROWS);
	return code ? code : space_settle(sim->space);
}

int sim_cut(struct sim_array *sim, size_t file, uint64_t block)
{
	struct sim_file *kept = &sim->files.at[file];
	size_t index = sim_region_index(kept, block);
	struct region whole, parts[2];
	sim_load_region(&kept->regions.at[index], &whole);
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
			heat_move(sim->heat, region_extent(&whole, slot), &to, sim_clock(sim));
		}
		heat_forget(sim->heat, region_extent(&whole, slot), sim_clock(sim));
	}
	return meta_commit(space_meta(sim->space), &txn, COMMIT_GROWS);
}

/* ---- files ---- */

static bool fits(struct sim_array *sim, const struct placement *placement, unsigned extents)
{
	for (unsigned slot = 0; slot < extents; slot++) {
		struct space_status space;
		space_status(sim->space, placement->disks[slot], &space);
		if (space.largest < (uint64_t)placement->depth * placement->height)
			return false;
	}
	return true;
}

static int choose_disks(struct sim_array *sim, const struct region_request *request,
			struct placement *placement)
{
	struct disk_view disks[MAX_DISKS];
	struct array_view array = sim_view(sim, disks);
	int code = policy_place(&array, request, true, placement);
	for (unsigned i = 0; !code && i < placement->chore_count; i++)
		code = sim_do_chore(sim, &placement->chores[i]);
	if (code || fits(sim, placement, placement->width * request->copies))
		return code;
	array = sim_view(sim, disks);
	return policy_place(&array, request, false, placement);
}

static int add_region(struct sim_array *sim, size_t file, struct region_request *request,
		      struct region *region)
{
	struct placement placement;
	int code = choose_disks(sim, request, &placement);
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
		struct space_request wanted = {
			.disk = placement.disks[slot],
			.blocks = (uint64_t)region->depth * region->height,
			.fit = (enum space_fit)settings_get(request->settings, SET_FIT),
		};
		code = space_take(sim->space, &wanted, &subject.extent);
		if (!code)
			code = sim_own(sim, &subject);
		region->addresses[slot] = address_of(wanted.disk, subject.extent.start);
		disk_set_add(&request->file_disks, wanted.disk);
		heat_expect(sim->heat, wanted.disk, &placement.expected, sim_clock(sim));
	}
	struct sim_file *kept = &sim->files.at[file];
	return code ? code : keep_region(kept, kept->regions.count, region);
}

int sim_add_file(struct sim_array *sim, const struct new_file *wanted)
{
	size_t file = sim->files.count;
	int code = vec_push(&sim->files, (struct sim_file){ .blocks = wanted->blocks });
	struct settings settings = sim->settings;
	if (wanted->rate > 0) {
		settings_force(&settings, SET_RATE, (uint64_t)ceil(wanted->rate * 1e6));
	}
	struct region_request request = {
		.settings = &settings,
		.request_blocks = wanted->request_blocks,
		.copies = (unsigned)settings_get(&settings, SET_COPIES),
		.most = UINT32_MAX,
		.sibling_disk = -1,
		.assigned_disk = wanted->assigned ? (int)wanted->disk : -1,
	};
	while (!code && request.before < wanted->blocks) {
		struct region region;
		request.needed = min_u64(wanted->blocks - request.before, request.most);
		request.expected = wanted->blocks - request.before;
		request.seed = dice_roll(&sim->dice);
		code = add_region(sim, file, &request, &region);
		if (!code)
			request.before = region_end(&region);
	}
	return code ? code : (int)file;
}

int sim_remove_file(struct sim_array *sim, size_t file)
{
	int code = 0;
	vec_for_each(kept, &sim->files.at[file].regions) {
		struct region region;
		sim_load_region(kept, &region);
		for (unsigned slot = 0; !code && slot < region_extent_count(&region); slot++) {
			heat_forget(sim->heat, region_extent(&region, slot), sim_clock(sim));
			code = sim_free(sim, region_extent(&region, slot));
		}
	}
	forget_regions(&sim->files.at[file]);
	return code;
}
