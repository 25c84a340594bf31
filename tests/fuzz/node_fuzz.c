/* Tree nodes: the root or one of its leaves is edited, and the pointers to it are made to agree. */
#include "harness.h"

static void store_node(struct rack *rack, struct ondisk_pointer *pointer, uint8_t *node)
{
	node_seal(node);
	memcpy(pointer->checksum, ((struct ondisk_node *)node)->checksum,
	       sizeof(pointer->checksum));
	for (unsigned copy = 0; copy < MAX_COPIES && le_get(pointer->addresses[copy]); copy++)
		rack_poke(rack, le_get(pointer->addresses[copy]), node, NODE_BYTES);
}

/* Returns whether the decoder takes the result. */
static bool edit_node(struct input *input, uint8_t *node)
{
	uint8_t uuid[UUID_BYTES];
	memcpy(uuid, ((struct ondisk_node *)node)->array_uuid, sizeof(uuid));
	while (input->left)
		input_edit(input, node, NODE_BYTES);
	node_seal(node);
	return !node_verify(node, uuid, NULL);
}

static bool edit_child(struct input *input, struct rack *rack, uint8_t *parent, unsigned slot)
{
	static uint8_t child[NODE_BYTES];
	const struct ondisk_slot *slots = (const void *)(parent + sizeof(struct ondisk_node));
	struct ondisk_pointer *pointer = (void *)(parent + le_get(slots[slot].offset));
	rack_peek(rack, le_get(pointer->addresses[0]), child, sizeof(child));
	bool taken = edit_node(input, child);
	store_node(rack, pointer, child);
	return taken;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static uint8_t top[NODE_BYTES];
	struct input input = { data, bytes };
	struct array array;
	fuzz_admit(&array, input_take(&input, 1) & 1);
	struct ondisk_root root = rack_root(&array.rack);
	require(root.tree_height == 2, "the sample's tree has %u levels", root.tree_height);
	rack_peek(&array.rack, le_get(root.tree.addresses[0]), top, sizeof(top));
	unsigned count = le_get(((struct ondisk_node *)top)->count);
	unsigned slot = input_take(&input, 1) % (count + 1);
	if (!(slot < count ? edit_child(&input, &array.rack, top, slot) : edit_node(&input, top))) {
		array_free(&array);
		return 0;
	}
	store_node(&array.rack, &root.tree, top);
	struct pool *pool;
	must(pool_open(array.rack.devices, array.rack.count, &(struct pool_options){ 0 }, &pool,
		       NULL));
	must(pool_publish(pool, &root));
	pool_close(pool);
	fuzz_exercise(&array);
	return 0;
}
