/* Changing a closed array behind the file system's back. */
#include "surgery.h"

static void open_store(struct surgery *surgery, struct rack *rack, bool read_only)
{
	*surgery = (struct surgery){ 0 };
	must(pool_open(rack->devices, rack->count, &(struct pool_options){ .read_only = read_only },
		       &surgery->pool, NULL));
	must(meta_open(surgery->pool, &(struct meta_options){ .read_only = read_only },
		       &surgery->meta, NULL));
}

void surgery_begin(struct surgery *surgery, struct rack *rack)
{
	open_store(surgery, rack, false);
	must(space_open(surgery->pool, surgery->meta, &surgery->space, NULL));
	meta_set_home_hook(surgery->meta, fs_write_home, surgery->pool);
}

void surgery_end(struct surgery *surgery)
{
	must(meta_sync(surgery->meta));
	space_close(surgery->space);
	meta_close(surgery->meta);
	pool_close(surgery->pool);
}

struct item surgery_find(struct surgery *surgery, struct key key)
{
	struct key last = key;
	last.index = UINT64_MAX;
	struct item item;
	must(meta_first(surgery->meta, key, last, &item));
	return item;
}

void surgery_put(struct surgery *surgery, struct key key, const void *value, size_t bytes)
{
	struct txn txn = { 0 };
	txn_put(&txn, key, value, bytes);
	must(meta_commit(surgery->meta, &txn, COMMIT_URGENT));
}

void surgery_delete(struct surgery *surgery, struct key key)
{
	struct txn txn = { 0 };
	txn_delete(&txn, key);
	must(meta_commit(surgery->meta, &txn, COMMIT_URGENT));
}

struct node_list {
	struct node_report *nodes;
	size_t count, room;
};

static int list_node(void *context, const struct node_report *node)
{
	struct node_list *list = context;
	if (list->count == list->room)
		return -E2BIG;
	list->nodes[list->count++] = *node;
	return 0;
}

size_t rack_list_nodes(struct rack *rack, struct node_report *nodes, size_t room)
{
	struct surgery surgery;
	struct node_list list = { nodes, 0, room };
	open_store(&surgery, rack, true);
	must(meta_walk(surgery.meta, WALK_POINTERS, &(struct key){ 0 }, UINT64_MAX, list_node,
		       &list));
	meta_close(surgery.meta);
	pool_close(surgery.pool);
	return list.count;
}

struct ondisk_root rack_root(struct rack *rack)
{
	struct pool *pool;
	struct ondisk_root root;
	must(pool_open(rack->devices, rack->count, &(struct pool_options){ .read_only = true },
		       &pool, NULL));
	pool_root(pool, &root);
	pool_close(pool);
	return root;
}

void rack_peek(struct rack *rack, uint64_t address, void *data, size_t bytes)
{
	memory_peek(rack->devices[address_disk(address)], address_block(address) * BLOCK_BYTES,
		    data, bytes);
}

void rack_poke(struct rack *rack, uint64_t address, const void *data, size_t bytes)
{
	memory_poke(rack->devices[address_disk(address)], address_block(address) * BLOCK_BYTES,
		    data, bytes);
}

void rack_spoil(struct rack *rack, uint64_t address)
{
	static const char junk[] = "These bytes were not here when the block was written.";
	rack_poke(rack, address, junk, sizeof(junk));
}
