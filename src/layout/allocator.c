/* Making a region: shows the policies the array, and takes the extents that they choose. */
#include <fivefs/layout.h>

#include <stdlib.h>

/* Small files follow one another for this long and this far, and then start on another disk. */
static const uint64_t SIBLING_PAUSE = 10 * SECOND;
enum { SIBLING_BLOCKS = MIB / BLOCK_BYTES };

/* Others allocate between our look at the disks and our taking; each loss is their progress. */
enum { ATTEMPTS = 64 };

struct allocator {
	struct pool *pool;
	struct space *space;
	struct heat *heat;

	pthread_mutex_t lock;	/* for the rest */
	struct extent siblings; /* the run of small files that is being laid down */
	uint64_t next_sibling, sibling_time;
	uint64_t crowd_ends[MAX_DISKS]; /* how far the sweep of competing streams has come */
};

struct allocator *allocator_create(struct pool *pool, struct space *space, struct heat *heat)
{
	struct allocator *allocator = mem_alloc(sizeof(*allocator));
	if (!allocator)
		return NULL;
	*allocator = (struct allocator){ .pool = pool, .space = space, .heat = heat };
	lock_init(&allocator->lock, LOCK_ALLOCATOR);
	return allocator;
}

void allocator_destroy(struct allocator *allocator)
{
	if (allocator)
		pthread_mutex_destroy(&allocator->lock);
	free(allocator);
}

struct array_view allocator_view(struct allocator *allocator, struct disk_view *disks)
{
	unsigned count = pool_disk_limit(allocator->pool);
	uint64_t now = clock_now();
	for (unsigned disk = 0; disk < count; disk++) {
		struct space_status space;
		struct disk_status status;
		space_status(allocator->space, disk, &space);
		pool_status(allocator->pool, disk, &status);
		disks[disk] = (struct disk_view){
			.usable = pool_takes_extents(allocator->pool, disk),
			.blocks = space.blocks,
			.free_blocks = space.data_blocks,
			.largest_free = space.largest,
			.load = heat_of_disk(allocator->heat, disk, now),
			.speed = status.speed,
			.mttf_hours = status.mttf_hours,
		};
		unsigned lowest = pool_physical_disk(allocator->pool, disk);
		if (lowest != disk)
			disks[disk].group = disks[lowest].group = lowest + 1;
	}
	return (struct array_view){ .disks = disks,
				    .disk_count = count,
				    .block_bytes = BLOCK_BYTES };
}

/* Returns the block after the last small file, and its disk in `request`. */
static uint64_t find_siblings(struct allocator *allocator, struct region_request *request)
{
	pthread_mutex_lock(&allocator->lock);
	if (allocator->siblings.blocks >= SIBLING_BLOCKS ||
	    clock_now() - allocator->sibling_time > SIBLING_PAUSE)
		allocator->siblings.blocks = 0;
	request->sibling_disk = allocator->siblings.blocks ? (int)allocator->siblings.disk : -1;
	uint64_t next = allocator->next_sibling;
	pthread_mutex_unlock(&allocator->lock);
	return next;
}

static void join_siblings(struct allocator *allocator, struct extent extent)
{
	pthread_mutex_lock(&allocator->lock);
	if (allocator->siblings.disk == extent.disk)
		allocator->siblings.blocks += extent.blocks;
	else
		allocator->siblings = extent;
	allocator->next_sibling = extent.start + extent.blocks;
	allocator->sibling_time = clock_now();
	pthread_mutex_unlock(&allocator->lock);
}

static uint64_t crowd_end(struct allocator *allocator, unsigned disk)
{
	pthread_mutex_lock(&allocator->lock);
	uint64_t end = allocator->crowd_ends[disk];
	pthread_mutex_unlock(&allocator->lock);
	return end;
}

static void join_crowd(struct allocator *allocator, const struct region *region)
{
	pthread_mutex_lock(&allocator->lock);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct extent extent = region_extent(region, slot);
		allocator->crowd_ends[extent.disk] = extent.start + extent.blocks;
	}
	pthread_mutex_unlock(&allocator->lock);
}

/* Going on where the region before ended spares a stream a seek on that disk. */
static uint64_t end_on_disk(const struct region *region, unsigned disk)
{
	for (unsigned slot = 0; region && slot < region_extent_count(region); slot++) {
		struct extent extent = region_extent(region, slot);
		if (extent.disk == disk)
			return extent.start + extent.blocks;
	}
	return 0;
}

static void return_extents(struct allocator *allocator, const struct region *region, unsigned count)
{
	/* What cannot be returned stays held, and the next mount frees it. */
	for (unsigned slot = 0; slot < count; slot++)
		space_return(allocator->space, region_extent(region, slot));
}

/* On failure it returns the slots before this one. */
static int take_slot(struct allocator *allocator, const struct space_request *wish,
		     struct region *region, unsigned slot)
{
	struct extent extent;
	int error = pool_takes_extents(allocator->pool, wish->disk)
			    ? space_take(allocator->space, wish, &extent)
			    : -ENOSPC;
	if (error)
		return_extents(allocator, region, slot);
	else
		region->addresses[slot] = address_of(extent.disk, extent.start);
	return error;
}

static int take_extents(struct allocator *allocator, const struct region_request *request,
			const struct placement *placement, const struct region *previous,
			uint64_t next_sibling, struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct space_request wish = {
			.disk = placement->disks[slot],
			.blocks = (uint64_t)region->depth * region->height,
			.fit = (enum space_fit)settings_get(request->settings, SET_FIT),
			.near = placement->clustered ? end_on_disk(previous, placement->disks[slot])
						     : 0,
		};
		if (!wish.near && placement->with_siblings &&
		    (int)wish.disk == request->sibling_disk)
			wish.near = next_sibling;
		if (request->in_crowd)
			wish.near = crowd_end(allocator, wish.disk);
		int error = take_slot(allocator, &wish, region, slot);
		if (error)
			return error;
	}
	return 0;
}

static void adopt_shape(struct region *region, const struct region_request *request,
			const struct placement *placement)
{
	region->width = placement->width;
	region->depth = placement->depth;
	region->height = placement->height;
	region->copies = request->copies;
	region->order = (uint32_t)settings_get(request->settings, SET_DECLUSTER);
	region->seed = region->order == ORDER_RANDOM ? (uint32_t)request->seed : 0;
	region->first_row = region->written = 0;
}

int allocator_place(struct allocator *allocator, struct region_request *request,
		    uint64_t first_block, const struct region *previous, struct region *region)
{
	struct disk_view disks[MAX_DISKS];
	struct placement placement;
	int error = -ENOSPC;
	region->first_block = first_block;
	for (unsigned attempt = 0; error == -ENOSPC && attempt < ATTEMPTS; attempt++) {
		uint64_t next_sibling = find_siblings(allocator, request);
		struct array_view array = allocator_view(allocator, disks);
		error = policy_place(&array, request, false, &placement);
		if (error)
			return error;
		adopt_shape(region, request, &placement);
		error = take_extents(allocator, request, &placement, previous, next_sibling,
				     region);
	}
	if (error)
		return error;
	if (placement.with_siblings)
		join_siblings(allocator, region_extent(region, 0));
	if (request->in_crowd)
		join_crowd(allocator, region);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		heat_expect(allocator->heat, placement.disks[slot], &placement.expected,
			    clock_now());
	return 0;
}

int allocator_twin(struct allocator *allocator, const struct region *previous,
		   struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct extent like = region_extent(region, slot);
		struct space_request wish = { .disk = like.disk,
					      .blocks = like.blocks,
					      .near = end_on_disk(previous, like.disk) };
		int error = take_slot(allocator, &wish, region, slot);
		if (error)
			return error;
	}
	return 0;
}

bool allocator_chores(struct allocator *allocator, const struct region_request *request,
		      struct placement *placement)
{
	struct disk_view disks[MAX_DISKS];
	struct array_view array = allocator_view(allocator, disks);
	return !policy_place(&array, request, true, placement) && placement->chore_count;
}

void allocator_return(struct allocator *allocator, const struct region *region)
{
	return_extents(allocator, region, region_extent_count(region));
}
