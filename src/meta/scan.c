/* Reading the disks for tree nodes that nothing points to any more. */
#include "scan.h"

#include <stdlib.h>

/* Long enough for a hard disk to stream. A node may start at any block, so pieces overlap. */
enum { PIECE_BLOCKS = MIB / BLOCK_BYTES, OVERLAP_BLOCKS = NODE_BLOCKS - 1 };

const enum key_space extent_lists[EXTENT_LISTS] = { SPACE_FREE_BY_ADDRESS, SPACE_HELD,
						    SPACE_DEFERRED, SPACE_OWNERS };

struct disk_scan {
	unsigned disk;
	uint64_t at, end;
	struct extent listed[EXTENT_LISTS]; /* of each list, the first that ends after `at` */
	uint8_t *buffer;
};

struct scanner {
	struct meta *meta;
	const struct node_scan *scan;
	unsigned count;
	struct disk_scan disks[MAX_DISKS];
	struct io ios[MAX_DISKS];
};

bool listed_blocks(const struct key *key, const uint8_t *value, size_t bytes, struct extent *extent)
{
	*extent = (struct extent){ (unsigned)key->object, key->index, 0 };
	if (key->space == SPACE_OWNERS && bytes == sizeof(struct ondisk_owner))
		extent->blocks = le_get(((const struct ondisk_owner *)value)->blocks);
	else if (bytes == sizeof(le64) &&
		 (key->space == SPACE_FREE_BY_ADDRESS || key->space == SPACE_HELD ||
		  key->space == SPACE_DEFERRED))
		extent->blocks = le_load(value, bytes);
	uint64_t both = extent->start | extent->blocks;
	return key->object < MAX_DISKS && extent->blocks && address_block(both) == both;
}

/*
 * The nodes of the last checkpoint took their space after its tree was fixed. Without the journal
 * they seem to lie in free space, and only what files own can be left out.
 */
static int advance_list(struct meta *meta, struct disk_scan *disk, unsigned list)
{
	enum key_space space = extent_lists[list];
	struct extent *listed = &disk->listed[list];
	struct item item;
	while (listed->start + listed->blocks <= disk->at) {
		int err = space != SPACE_OWNERS && meta_journal_damage(meta)
				  ? -ENOENT
				  : meta_first(meta, key_of(space, disk->disk, listed->start + 1),
					       key_of(space, disk->disk, disk->end), &item);
		if (err) {
			*listed = (struct extent){ .start = UINT64_MAX };
			return err == -ENOENT ? 0 : err;
		}
		if (!listed_blocks(&item.key, item.value, item.bytes, listed))
			listed->blocks = 0;
	}
	return 0;
}

/* Moves on to the next unlisted blocks that could hold a node. At the disk's end there are none. */
static int next_piece(struct meta *meta, struct disk_scan *disk, struct io *io)
{
	*io = (struct io){ .data = disk->buffer, .disk = (uint8_t)disk->disk };
	while (disk->at + NODE_BLOCKS <= disk->end) {
		struct extent nearest = { .start = disk->end };
		for (unsigned list = 0; list < EXTENT_LISTS; list++) {
			int err = advance_list(meta, disk, list);
			if (err)
				return err;
			if (disk->listed[list].start < nearest.start)
				nearest = disk->listed[list];
		}
		if (nearest.start >= disk->at + NODE_BLOCKS) {
			io->block = disk->at;
			io->blocks = (uint32_t)min_u64(nearest.start - disk->at, PIECE_BLOCKS);
			disk->at += io->blocks - OVERLAP_BLOCKS;
			break;
		}
		disk->at = nearest.start + nearest.blocks;
	}
	return 0;
}

/* A bad sector costs only the node that it is part of. */
static void read_singly(struct pool *pool, const struct io *piece)
{
	for (uint32_t i = 0; i < piece->blocks; i++) {
		struct io one = { (uint8_t *)piece->data + (size_t)i * BLOCK_BYTES,
				  piece->block + i, 1, piece->disk, 0 };
		if (pool_read(pool, &one, 1, IO_BACKGROUND))
			memset(one.data, 0, BLOCK_BYTES);
	}
}

static int search_piece(struct scanner *scanner, const struct io *piece)
{
	struct pool *pool = scanner->meta->pool;
	if (piece->error)
		read_singly(pool, piece);
	if (!disk_answers(pool_state(pool, piece->disk)))
		return -EIO; /* what was not read must not pass for lost */
	int err = 0;
	for (uint32_t i = 0; !err && i + NODE_BLOCKS <= piece->blocks; i++) {
		struct node node = { .bytes = (uint8_t *)piece->data + (size_t)i * BLOCK_BYTES };
		if (!node_verify(node.bytes, pool_uuid(pool), NULL))
			err = scanner->scan->sighted(scanner->scan->context, &node,
						     address_of(piece->disk, piece->block + i));
	}
	return err;
}

/* Reads a piece of each disk. Returns 1 if there was any. */
static int scan_round(struct scanner *scanner)
{
	unsigned pieces = 0;
	double done = 0, total = 0;
	for (struct disk_scan *disk = scanner->disks; disk < scanner->disks + scanner->count;
	     disk++) {
		int err = next_piece(scanner->meta, disk, &scanner->ios[pieces]);
		if (err)
			return err;
		pieces += scanner->ios[pieces].blocks > 0;
		done += (double)min_u64(disk->at, disk->end);
		total += (double)disk->end;
	}
	if (!pieces)
		return 0;
	scanner->scan->progress(scanner->scan->progress_context, done / total);
	pool_read(scanner->meta->pool, scanner->ios, pieces, IO_BACKGROUND);
	for (unsigned i = 0; i < pieces; i++) {
		int err = search_piece(scanner, &scanner->ios[i]);
		if (err)
			return err;
	}
	return 1;
}

int scan_for_nodes(struct meta *meta, const struct node_scan *scan)
{
	struct scanner *scanner = mem_zalloc(sizeof(*scanner));
	if (!scanner)
		return -ENOMEM;
	scanner->meta = meta;
	scanner->scan = scan;
	int result = 1;
	for (unsigned id = 0; result > 0 && id < pool_disk_limit(meta->pool); id++) {
		if (!disk_answers(pool_state(meta->pool, id)))
			continue;
		struct disk_scan *disk = &scanner->disks[scanner->count++];
		*disk = (struct disk_scan){ id, LABEL_ZONE_BLOCKS,
					    pool_disk_blocks(meta->pool, id) - LABEL_ZONE_BLOCKS,
					    .buffer = mem_blocks(PIECE_BLOCKS) };
		result = disk->buffer ? 1 : -ENOMEM;
	}
	while (result > 0)
		result = scan_round(scanner);
	for (unsigned i = 0; i < scanner->count; i++)
		free(scanner->disks[i].buffer);
	free(scanner);
	return result;
}
