/* The blocks of a disk in memory, and what a power cut does to them. */
#include "platter.h"

#include <stdatomic.h>
#include <stdlib.h>

enum { SECTOR_BYTES = 512 };

/* Never changes once it is shared. NULL stands for zeros. */
struct page {
	atomic_uint holders;
	uint8_t bytes[BLOCK_BYTES];
};

struct place {
	bool used, bad;
	uint64_t block;
	struct page *current, *durable;
};

struct cached {
	uint64_t block;
	struct page *page;
	bool first; /* of its request */
};

static const uint8_t ZEROS[BLOCK_BYTES];

void *must_have(void *memory)
{
	if (!memory)
		abort();
	return memory;
}

static struct page *page_of(const void *data)
{
	if (!memcmp(data, ZEROS, BLOCK_BYTES))
		return NULL;
	struct page *page = must_have(malloc(sizeof(*page)));
	atomic_init(&page->holders, 1);
	memcpy(page->bytes, data, BLOCK_BYTES);
	return page;
}

static const uint8_t *bytes_of(const struct page *page)
{
	return page ? page->bytes : ZEROS;
}

static struct page *hold(struct page *page)
{
	if (page)
		page->holders++;
	return page;
}

static void drop(struct page *page)
{
	if (page && !--page->holders)
		free(page);
}

static void point(struct page **at, struct page *page)
{
	struct page *old = *at;
	*at = hold(page);
	drop(old);
}

static void set_current(struct platter *platter, struct place *place, struct page *page)
{
	platter->stored_blocks += (page != NULL) - (place->current != NULL);
	point(&place->current, page);
}

/* The block's place, or the unused one where it would go. */
static struct place *seek(const struct platter *platter, uint64_t block)
{
	size_t mask = platter->place_room - 1, at = scramble(block) & mask;
	while (platter->places[at].used && platter->places[at].block != block)
		at = (at + 1) & mask;
	return &platter->places[at];
}

static struct place *place_for(struct platter *platter, uint64_t block)
{
	if (platter->place_count * 4 >= platter->place_room * 3) {
		struct place *old = platter->places;
		size_t old_room = platter->place_room;
		platter->place_room = max_u64(64, old_room * 2);
		platter->places = must_have(calloc(platter->place_room, sizeof(*old)));
		for (size_t i = 0; i < old_room; i++)
			if (old[i].used)
				*seek(platter, old[i].block) = old[i];
		free(old);
	}
	struct place *place = seek(platter, block);
	platter->place_count += !place->used;
	place->used = true;
	place->block = block;
	return place;
}

static void empty_cache(struct platter *platter)
{
	while (platter->cache_count)
		drop(platter->cache[--platter->cache_count].page);
}

void platter_free(struct platter *platter)
{
	empty_cache(platter);
	for (size_t i = 0; i < platter->place_room; i++) {
		drop(platter->places[i].current);
		drop(platter->places[i].durable);
	}
	free(platter->places);
	free(platter->cache);
}

static void *duplicate(const void *items, size_t bytes)
{
	return bytes ? memcpy(must_have(malloc(bytes)), items, bytes) : NULL;
}

void platter_copy(struct platter *copy, const struct platter *platter)
{
	*copy = *platter;
	copy->places = duplicate(platter->places, platter->place_room * sizeof(struct place));
	copy->cache = duplicate(platter->cache, platter->cache_count * sizeof(struct cached));
	copy->cache_room = copy->cache_count;
	for (size_t i = 0; i < platter->place_room; i++) {
		hold(platter->places[i].current);
		hold(platter->places[i].durable);
	}
	for (size_t i = 0; i < platter->cache_count; i++)
		hold(platter->cache[i].page);
}

bool platter_read(const struct platter *platter, uint64_t block, void *data)
{
	const struct place *place = platter->places ? seek(platter, block) : NULL;
	memcpy(data, bytes_of(place ? place->current : NULL), BLOCK_BYTES);
	return !place || !place->bad;
}

void platter_write(struct platter *platter, uint64_t block, const void *data, bool first)
{
	if (platter->cache_count == platter->cache_room) {
		platter->cache_room = max_u64(64, platter->cache_room * 2);
		platter->cache = must_have(
			realloc(platter->cache, platter->cache_room * sizeof(struct cached)));
	}
	struct page *page = page_of(data);
	struct place *place = place_for(platter, block);
	platter->cache[platter->cache_count++] = (struct cached){ block, page, first };
	place->bad = false;
	set_current(platter, place, page);
}

static void make_durable(struct platter *platter, uint64_t block, const void *data)
{
	struct page *page = page_of(data);
	struct place *place = place_for(platter, block);
	drop(place->durable);
	place->durable = page;
	set_current(platter, place, page);
}

void platter_overwrite(struct platter *platter, uint64_t block, const void *data)
{
	make_durable(platter, block, data);
	for (size_t i = 0; i < platter->cache_count; i++)
		if (platter->cache[i].block == block)
			point(&platter->cache[i].page, seek(platter, block)->current);
}

/* Visits the blocks of a range that hold something, through the range or the table: the shorter. */
static uint64_t for_each_stored(struct platter *platter, uint64_t block, uint64_t blocks,
				void (*visit)(struct platter *platter, struct place *place))
{
	uint64_t visited = 0;
	bool by_table = blocks > platter->place_room;
	for (uint64_t i = 0; i < min_u64(blocks, platter->place_room); i++) {
		struct place *place = by_table ? &platter->places[i] : seek(platter, block + i);
		if (place->current && place->block >= block && place->block - block < blocks) {
			visit(platter, place);
			visited++;
		}
	}
	return visited;
}

/* A discard takes effect at once and for good, which is the worst that a device may do. */
static void discard_place(struct platter *platter, struct place *place)
{
	set_current(platter, place, NULL);
	point(&place->durable, NULL);
}

void platter_discard(struct platter *platter, uint64_t block, uint64_t blocks)
{
	for_each_stored(platter, block, blocks, discard_place);
}

static void rot_place(struct platter *platter, struct place *place)
{
	struct page *page = must_have(page_of(place->current->bytes));
	/* Another bit each time, so that rotting twice does not heal. */
	uint64_t bit = scramble(checksum(0, page->bytes, BLOCK_BYTES)) % (BLOCK_BYTES * 8);
	page->bytes[bit / 8] ^= 1 << bit % 8;
	if (!memcmp(page->bytes, ZEROS, BLOCK_BYTES))
		page->bytes[bit / 8] = 0xff;
	drop(place->durable);
	place->durable = page;
	set_current(platter, place, page);
}

uint64_t platter_rot(struct platter *platter, uint64_t block, uint64_t blocks)
{
	return for_each_stored(platter, block, blocks, rot_place);
}

void platter_spoil(struct platter *platter, uint64_t block)
{
	place_for(platter, block)->bad = true;
}

void platter_flush(struct platter *platter)
{
	for (size_t i = 0; i < platter->cache_count; i++) {
		struct place *place = seek(platter, platter->cache[i].block);
		point(&place->durable, place->current);
	}
	empty_cache(platter);
}

/* What becomes of one request. */
enum fate { DROPPED, KEPT, TORN_BY_BLOCK, TORN_BY_SECTOR, FATES };

static void land(struct platter *platter, const struct cached *write, enum fate fate,
		 struct dice *dice)
{
	struct place *place = seek(platter, write->block);
	if (fate == KEPT || (fate == TORN_BY_BLOCK && dice_below(dice, 2))) {
		point(&place->durable, write->page);
	} else if (fate == TORN_BY_SECTOR) {
		uint8_t mixed[BLOCK_BYTES];
		for (size_t at = 0; at < BLOCK_BYTES; at += SECTOR_BYTES)
			memcpy(mixed + at,
			       bytes_of(dice_below(dice, 2) ? write->page : place->durable) + at,
			       SECTOR_BYTES);
		drop(place->durable);
		place->durable = page_of(mixed);
	}
	set_current(platter, place, place->durable);
}

void platter_lose_cache(struct platter *platter, uint64_t seed)
{
	struct dice dice = { seed };
	/* Half of all disks drop or keep everything; the others decide request by request. */
	enum fate of_all = seed <= MEMORY_KEEP_ALL ? (enum fate)seed : dice_below(&dice, FATES);
	enum fate fate = of_all;
	for (size_t i = 0; i < platter->cache_count; i++) {
		if (of_all > KEPT && platter->cache[i].first)
			fate = dice_below(&dice, of_all == TORN_BY_BLOCK ? KEPT + 1 : FATES);
		land(platter, &platter->cache[i], fate, &dice);
	}
	empty_cache(platter);
}
