/* The reference file system's data and names. */
#include "world.h"

#define TIMES_5(text) text text text text text

const char *world_name(unsigned name)
{
	static const char *const names[WORLD_NAMES] = {
		"a",   "b",	     "c",	   "d",	    "A",
		"...", "with space", "\xff\x01\n", "a.txt", TIMES_5(TIMES_5("longest...") "!"),
	};
	return names[name];
}

const char *world_xattr_name(unsigned xattr)
{
	static const char *const names[WORLD_XATTRS] = { "user.a", "trusted.b", "security.c",
							 "user." TIMES_5(TIMES_5("longest...")) };
	return names[xattr];
}

void blob_fill(struct blob blob, char *data)
{
	pattern_fill(data, blob.bytes, blob.seed, 0);
}

void blob_fill_target(struct blob blob, char *text)
{
	blob_fill(blob, text);
	for (size_t i = 0; i < blob.bytes; i++)
		text[i] = (char)('a' + (uint8_t)text[i] % 26);
	text[blob.bytes] = '\0';
}

void layers_read(const struct layer *layer, uint64_t offset, char *data, size_t bytes)
{
	for (; layer && bytes; layer = layer->below) {
		uint64_t start = max_u64(layer->start, offset);
		uint64_t end = min_u64(layer->end, offset + bytes);
		if (start >= end)
			continue;
		if (layer->seed)
			pattern_fill(data + (start - offset), end - start, layer->seed, start);
		else
			layers_read(layer->source, start, data + (start - offset), end - start);
		layers_read(layer->below, end, data + (end - offset), offset + bytes - end);
		bytes = start - offset;
	}
	memset(data, 0, bytes);
}

uint64_t layers_next_written(const struct layer *layer, uint64_t offset)
{
	uint64_t next = UINT64_MAX;
	for (; layer; layer = layer->below)
		if ((layer->seed || layer->source) && layer->end > offset)
			next = min_u64(next, max_u64(layer->start, offset));
	return next;
}

struct entry *world_entry(struct world *world, unsigned directory, unsigned name)
{
	for (struct entry *entry = world->entries; entry < world->entries + WORLD_ENTRIES; entry++)
		if (entry->used && entry->directory == directory && entry->name == name)
			return entry;
	return NULL;
}

struct entry *world_free_entry(struct world *world)
{
	for (unsigned i = 0; i < WORLD_ENTRIES; i++)
		if (!world->entries[i].used)
			return &world->entries[i];
	return NULL;
}

const struct node *world_node(const struct world *world, uint64_t inode)
{
	for (unsigned i = 0; i < WORLD_NODES; i++)
		if (world->nodes[i].mode && world->nodes[i].inode == inode)
			return &world->nodes[i];
	return NULL;
}

unsigned world_children(const struct world *world, unsigned directory)
{
	unsigned count = 0;
	for (unsigned i = 0; i < WORLD_ENTRIES; i++)
		count += world->entries[i].used && world->entries[i].directory == directory;
	return count;
}

unsigned world_parent(const struct world *world, unsigned directory)
{
	for (unsigned i = 0; i < WORLD_ENTRIES; i++)
		if (world->entries[i].used && world->entries[i].node == directory)
			return world->entries[i].directory;
	return 0;
}

bool world_is_under(const struct world *world, unsigned directory, unsigned ancestor)
{
	while (directory && directory != ancestor)
		directory = world_parent(world, directory);
	return directory == ancestor;
}
