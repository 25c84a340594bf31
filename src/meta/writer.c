/* A checkpoint's nodes on their way out: long runs from the page source, written in batches. */
#include "merge.h"

#include <stdlib.h>

enum { MAX_RUN_NODES = 256, LEAST_RUN_NODES = 16 };

static int note_extent(extent_list *list, struct extent extent)
{
	int err = 0;
	if (extent.blocks)
		PERSIST(err, vec_push(list, extent));
	return err;
}

/* Leaves the run empty if the source has no room for this copy. */
static int refill(struct node_writer *writer, unsigned copy)
{
	const struct page_hooks *pages = &writer->meta->pages;
	struct extent *run = &writer->runs[copy];
	if (run->blocks && disk_takes_writes(pool_state(writer->meta->pool, run->disk)))
		return 0;
	int err = note_extent(&writer->unused, *run);
	run->blocks = 0;
	uint64_t nodes = writer->expected - min_u64(writer->written, writer->expected);
	nodes = min_u64(max_u64(nodes, LEAST_RUN_NODES), MAX_RUN_NODES);
	if (!err)
		PERSIST(err, pages->take(pages->context, writer->runs, copy, nodes));
	if (err)
		return err == -ENOSPC ? 0 : err;
	return note_extent(&writer->taken, *run);
}

static int place(struct node_writer *writer, struct ondisk_pointer *pointer)
{
	for (unsigned copy = 0; copy < writer->copies; copy++) {
		int err = refill(writer, copy);
		if (err)
			return err;
	}
	struct disk_set disks = { 0 };
	unsigned placed = 0;
	for (struct extent *run = writer->runs; run < writer->runs + writer->copies; run++) {
		if (!run->blocks)
			continue;
		le_set(pointer->addresses[placed], address_of(run->disk, run->start));
		disk_set_add(&disks, run->disk);
		placed++;
		run->start += NODE_BLOCKS;
		run->blocks -= NODE_BLOCKS;
	}
	if (!writer->least_spread || disk_set_count(&disks) < writer->least_spread)
		writer->least_spread = disk_set_count(&disks);
	return placed ? 0 : -ENOSPC;
}

static struct disk_set holders_of(const struct io *ios, unsigned copies)
{
	struct disk_set disks = { 0 };
	for (unsigned copy = 0; copy < copies; copy++)
		if (!ios[copy].error)
			disk_set_add(&disks, ios[copy].disk);
	return disks;
}

/* One good copy of each node will do, and only for that is a disk waited for. */
static int note_holders(struct node_writer *writer, struct io *ios, unsigned copies)
{
	struct disk_set disks = holders_of(ios, copies);
	if (!disk_set_count(&disks)) {
		pool_write_some(writer->meta->pool, ios, copies, IO_METADATA, WAIT_FOR_ONE);
		disks = holders_of(ios, copies);
	}
	if (!disk_set_count(&disks))
		return -EIO;
	vec_for_each(known, &writer->holders)
		if (!memcmp(known, &disks, sizeof(disks)))
			return 0;
	int err;
	PERSIST(err, vec_push(&writer->holders, disks));
	return err;
}

static int write_batch(struct node_writer *writer)
{
	struct io ios[WRITE_BATCH_NODES * MAX_COPIES];
	unsigned count = 0;
	for (unsigned i = 0; i < writer->batched; i++) {
		struct node *node = writer->batch[i];
		for (unsigned copy = 0; copy < pointer_copies(&node->pointer); copy++)
			ios[count++] = node_io(node->bytes, le_get(node->pointer.addresses[copy]));
	}
	pool_write_some(writer->meta->pool, ios, count, IO_METADATA, WAIT_FOR_NONE);
	int err = 0;
	for (unsigned i = 0, first = 0; i < writer->batched; i++) {
		struct node *node = writer->batch[i];
		unsigned copies = pointer_copies(&node->pointer);
		if (!err)
			err = note_holders(writer, ios + first, copies);
		first += copies;
		cache_add(&writer->meta->tree.cache, node);
		node_release(node);
	}
	writer->batched = 0;
	return err;
}

int writer_add(struct node_writer *writer, struct node *node, struct ondisk_pointer *pointer)
{
	const uint8_t *array_uuid = pool_uuid(writer->meta->pool);
	struct ondisk_node *header = (struct ondisk_node *)node->bytes;
	writer->batch[writer->batched++] = node;
	int err = place(writer, &node->pointer);
	if (err)
		return err;
	memcpy(header->magic, NODE_MAGIC, sizeof(header->magic));
	memcpy(header->array_uuid, array_uuid, UUID_BYTES);
	le_set(header->address, le_get(node->pointer.addresses[0]));
	le_set(header->generation, writer->generation);
	node_seal(node->bytes);
	le_set(node->pointer.generation, writer->generation);
	le_set(node->pointer.checksum, le_get(header->checksum));
	*pointer = node->pointer;
	writer->written++;

	struct error flaw;
	if (node_verify(node->bytes, array_uuid, &flaw)) {
		log_error("a new tree node was not written, because %s", flaw.text);
		return -EIO;
	}
	return writer->batched == WRITE_BATCH_NODES ? write_batch(writer) : 0;
}

int writer_replace(struct node_writer *writer, const struct ondisk_pointer *pointer)
{
	int err;
	PERSIST(err, vec_push(&writer->replaced, *pointer));
	for (unsigned copy = 0; !err && copy < pointer_copies(pointer); copy++) {
		uint64_t address = le_get(pointer->addresses[copy]);
		struct extent extent = { address_disk(address), address_block(address),
					 NODE_BLOCKS };
		err = note_extent(&writer->unused, extent);
	}
	return err;
}

static bool meet(const struct disk_set *a, const struct disk_set *b)
{
	disk_set_for_each(disk, a)
		if (disk_set_has(b, disk))
			return true;
	return false;
}

static int flush_nodes(struct node_writer *writer)
{
	struct pool *pool = writer->meta->pool;
	struct disk_set flushed = { 0 };
	vec_for_each(holders, &writer->holders)
		disk_set_merge(&flushed, holders);
	pool_flush_since(pool, &flushed, writer->mark, WAIT_FOR_ONE);
	vec_for_each(holders, &writer->holders) {
		if (meet(holders, &flushed))
			continue;
		pool_flush_since(pool, holders, writer->mark, WAIT_FOR_ONE);
		if (!disk_set_count(holders))
			return -EIO;
		disk_set_merge(&flushed, holders);
	}
	return 0;
}

int extent_compare(const void *left, const void *right)
{
	const struct extent *a = left, *b = right;
	uint64_t first = address_of(a->disk, a->start), second = address_of(b->disk, b->start);
	return (first > second) - (first < second);
}

static void join_neighbours(extent_list *list)
{
	if (!list->count)
		return;
	qsort(list->at, list->count, sizeof(*list->at), extent_compare);
	struct extent *last = list->at;
	for (const struct extent *next = last + 1; next < list->at + list->count; next++) {
		if (next->disk == last->disk && next->start == last->start + last->blocks)
			last->blocks += next->blocks;
		else
			*++last = *next;
	}
	list->count = (size_t)(last + 1 - list->at);
}

int writer_finish(struct node_writer *writer)
{
	int err = writer->batched ? write_batch(writer) : 0;
	if (!err && writer->written)
		err = flush_nodes(writer);
	for (unsigned copy = 0; !err && copy < writer->copies; copy++)
		err = note_extent(&writer->unused, writer->runs[copy]);
	join_neighbours(&writer->unused);
	return err;
}

void writer_destroy(struct node_writer *writer)
{
	for (unsigned i = 0; i < writer->batched; i++)
		node_release(writer->batch[i]);
	free(writer->holders.at);
	free(writer->taken.at);
	free(writer->unused.at);
	free(writer->replaced.at);
}
