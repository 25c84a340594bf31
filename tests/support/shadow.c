/* See shadow.h. */
#include "shadow.h"

static const uint8_t ZEROS[BLOCK_BYTES];

static const uint8_t *bytes_of(const uint8_t *image)
{
	return image ? image : ZEROS;
}

static struct shadow_block *block_at(struct shadow *shadow, uint64_t block)
{
	while (shadow->blocks.count <= block)
		must(vec_push(&shadow->blocks, (struct shadow_block){ 0 }));
	return &shadow->blocks.at[block];
}

static void supersede(struct shadow_block *block, const uint8_t *content)
{
	must(vec_push(&block->older, block->now));
	block->now = NULL;
	if (!content)
		return;
	block->now = malloc(BLOCK_BYTES);
	require(block->now, "out of memory");
	memcpy(block->now, content, BLOCK_BYTES);
}

static void forget_older(struct shadow_block *block)
{
	while (block->older.count)
		free(block->older.at[--block->older.count]);
}

static void paint_block(struct shadow_block *block, size_t inside, const uint8_t *data,
			size_t bytes)
{
	uint8_t content[BLOCK_BYTES];
	bool whole = bytes == BLOCK_BYTES;
	block->unsure &= !whole;
	if (!data && !block->now)
		return;
	memcpy(content, bytes_of(block->now), BLOCK_BYTES);
	memcpy(content + inside, bytes_of(data), bytes);
	supersede(block, whole && !data ? NULL : content);
}

void shadow_paint(struct shadow *shadow, uint64_t offset, const uint8_t *data, uint64_t bytes)
{
	for (uint64_t done = 0, step; done < bytes; done += step) {
		size_t inside = (offset + done) % BLOCK_BYTES;
		step = min_u64(bytes - done, BLOCK_BYTES - inside);
		paint_block(block_at(shadow, (offset + done) / BLOCK_BYTES), inside,
			    data ? data + done : NULL, step);
	}
}

void shadow_resize(struct shadow *shadow, uint64_t size)
{
	if (size < shadow->size)
		shadow_paint(shadow, size, NULL,
			     div_up(shadow->size, BLOCK_BYTES) * BLOCK_BYTES - size);
	shadow->size = size;
	shadow->least_size = min_u64(shadow->least_size, size);
	shadow->most_size = max_u64(shadow->most_size, size);
}

void shadow_doubt(struct shadow *shadow)
{
	vec_for_each(block, &shadow->blocks)
		block->unsure = block->older.count;
	shadow->size_unsure = true;
}

void shadow_synced(struct shadow *shadow)
{
	vec_for_each(block, &shadow->blocks)
		if (!block->unsure)
			forget_older(block);
	if (!shadow->size_unsure)
		shadow->least_size = shadow->most_size = shadow->size;
}

static void notice_loss(struct shadow *shadow)
{
	shadow_doubt(shadow);
	shadow->owes_error = true;
}

bool shadow_sees_size(struct shadow *shadow, uint64_t size)
{
	if (size < shadow->least_size || size > shadow->most_size)
		return false;
	if (size != shadow->size && !shadow->size_unsure)
		notice_loss(shadow);
	shadow_resize(shadow, size);
	shadow->size_unsure = false;
	return true;
}

static bool has_had(const struct shadow_block *block, const uint8_t *data)
{
	for (size_t at = 0; at < BLOCK_BYTES; at++) {
		bool known = data[at] == bytes_of(block->now)[at];
		for (size_t i = 0; !known && i < block->older.count; i++)
			known = data[at] == bytes_of(block->older.at[i])[at];
		if (!known)
			return false;
	}
	return true;
}

bool shadow_sees_block(struct shadow *shadow, uint64_t number, const uint8_t *data)
{
	struct shadow_block *block = block_at(shadow, number);
	if (memcmp(data, bytes_of(block->now), BLOCK_BYTES) != 0) {
		if (!has_had(block, data))
			return false;
		if (!block->unsure)
			notice_loss(shadow);
		supersede(block, data);
	}
	block->unsure = false;
	return true;
}

bool shadow_sees_error(struct shadow *shadow, uint64_t number)
{
	const struct shadow_block *block = block_at(shadow, number);
	bool was_hole = false;
	for (size_t i = 0; i < block->older.count; i++)
		was_hole |= !memcmp(bytes_of(block->older.at[i]), ZEROS, BLOCK_BYTES);
	if (was_hole && !block->unsure)
		notice_loss(shadow);
	return was_hole;
}

void shadow_free(struct shadow *shadow)
{
	vec_for_each(block, &shadow->blocks) {
		forget_older(block);
		free(block->older.at);
		free(block->now);
	}
	free(shadow->blocks.at);
}
