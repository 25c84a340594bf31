/* One node: searching it, and the verifier that runs after each read and before each write. */
#include "node.h"

#include <stdatomic.h>
#include <stdlib.h>

struct node *node_create(void)
{
	struct node *node = mem_zalloc(sizeof(*node));
	if (!node)
		return NULL;
	node->bytes = mem_blocks(NODE_BLOCKS);
	if (!node->bytes) {
		free(node);
		return NULL;
	}
	atomic_init(&node->references, 1);
	list_init(&node->recency);
	return node;
}

void node_release(struct node *node)
{
	if (node && atomic_fetch_sub(&node->references, 1) == 1) {
		free(node->bytes);
		free(node);
	}
}

unsigned node_rank(const struct node *node, const struct key *key, bool or_equal)
{
	unsigned low = 0, high = node_count(node);
	while (low < high) {
		unsigned middle = (low + high) / 2;
		struct key there = node_key(node, middle);
		if (key_compare(&there, key) < (int)or_equal)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

unsigned node_route(const struct node *node, const struct key *key)
{
	unsigned rank = node_rank(node, key, true);
	return rank ? rank - 1 : 0;
}

struct link node_child(const struct node *node, unsigned slot)
{
	struct link link = { .level = node_header(node)->level - 1,
			     .grafted = node->stands_in,
			     .first = node_key(node, slot) };
	size_t bytes;
	memcpy(&link.pointer, node_value(node, slot, &bytes), sizeof(link.pointer));
	return link;
}

static uint32_t node_checksum(const uint8_t *node)
{
	size_t skipped = offsetof(struct ondisk_node, count);
	return checksum(0, node + skipped, NODE_BYTES - skipped);
}

void node_seal(uint8_t node[NODE_BYTES])
{
	le_set(((struct ondisk_node *)node)->checksum, node_checksum(node));
}

static bool pointer_possible(const uint8_t *value, size_t bytes)
{
	const struct ondisk_pointer *pointer = (const struct ondisk_pointer *)value;
	if (bytes != sizeof(*pointer))
		return false;
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		if (address_disk(le_get(pointer->addresses[copy])) >= MAX_DISKS)
			return false;
	return pointer_copies(pointer) > 0;
}

static int verify_slots(const uint8_t *node, unsigned count, struct error *error)
{
	const struct ondisk_node *header = (const struct ondisk_node *)node;
	const struct ondisk_slot *slots = (const struct ondisk_slot *)(header + 1);
	size_t offset = sizeof(*header) + count * sizeof(*slots);
	struct key previous = { 0 };
	for (unsigned i = 0; i < count; i++) {
		struct key key = key_decode(&slots[i].key);
		size_t bytes = le_get(slots[i].bytes);
		if (i && key_compare(&previous, &key) >= 0)
			return fail(error, -EIO, "the key in slot %u is out of order", i);
		if (le_get(slots[i].offset) != offset || bytes > MAX_VALUE_BYTES ||
		    offset + bytes > NODE_BYTES)
			return fail(error, -EIO, "the value of slot %u is out of place", i);
		if (header->level && !pointer_possible(node + offset, bytes))
			return fail(error, -EIO, "slot %u does not point to a node", i);
		previous = key;
		offset += bytes;
	}
	return 0;
}

int node_verify(const uint8_t node[NODE_BYTES], const uint8_t *array_uuid, struct error *error)
{
	const struct ondisk_node *header = (const struct ondisk_node *)node;
	unsigned count = le_get(header->count);
	if (memcmp(header->magic, NODE_MAGIC, sizeof(header->magic)) != 0)
		return fail(error, -EIO, "it is not a tree node");
	if (le_get(header->checksum) != node_checksum(node))
		return fail(error, -EIO, "the node fails its checksum");
	if (memcmp(header->array_uuid, array_uuid, UUID_BYTES) != 0)
		return fail(error, -EIO, "the node belongs to another array");
	if (header->level >= MAX_TREE_HEIGHT)
		return fail(error, -EIO, "the node claims level %u", header->level);
	if (!count || count > NODE_ROOM / sizeof(struct ondisk_slot))
		return fail(error, -EIO, "the node claims %u slots", count);
	return verify_slots(node, count, error);
}

bool node_matches(const uint8_t *bytes, const struct link *link, const uint8_t *array_uuid)
{
	const struct ondisk_node *header = (const struct ondisk_node *)bytes;
	struct key first = key_decode(&((const struct ondisk_slot *)(header + 1))->key);
	return le_get(header->checksum) == le_get(link->pointer.checksum) &&
	       le_get(header->generation) == le_get(link->pointer.generation) &&
	       (link->grafted || le_get(header->address) == le_get(link->pointer.addresses[0])) &&
	       header->level == link->level &&
	       (link->is_root || !key_compare(&first, &link->first)) &&
	       !node_verify(bytes, array_uuid, NULL);
}
