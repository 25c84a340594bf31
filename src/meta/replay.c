/* Reading the journal: replaying it, telling its end from damage, and copying it. */
#include "store.h"

#include <inttypes.h>
#include <stdlib.h>

enum { FIRST_WINDOW_BLOCKS = 24, MAX_WINDOW_BLOCKS = 512 };

/* What has been read of one copy. */
struct window {
	uint8_t *data;
	uint64_t place, blocks, room_blocks, ahead_blocks;
};

struct reader {
	struct pool *pool;
	enum wait_for wait;
	struct ring ring;
	struct window windows[MAX_COPIES];
	struct frame_mark next;
	uint64_t end; /* no frame passes this place */
	bool chained; /* a frame has been read, and this was its checksum */
	uint32_t last_checksum;
};

/* One frame, from whichever copies have it. */
struct found_frame {
	struct ondisk_frame *header;
	uint64_t place, blocks;
	unsigned holders, unreadable; /* a bit per copy */
};

static struct reader reader_open(struct meta *meta, enum wait_for wait)
{
	const struct journal *journal = &meta->journal;
	struct reader reader = { .pool = meta->pool,
				 .wait = wait,
				 .ring = journal->ring,
				 .next = journal->tail,
				 .end = journal->tail.place + journal->ring.blocks };
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		reader.windows[copy].ahead_blocks = FIRST_WINDOW_BLOCKS;
	return reader;
}

static void reader_close(struct reader *reader)
{
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		free(reader->windows[copy].data);
}

static int fill_window(struct reader *reader, unsigned copy, uint64_t place, uint64_t blocks)
{
	struct window *window = &reader->windows[copy];
	window->blocks = 0;
	if (blocks > window->room_blocks) {
		free(window->data);
		window->data = mem_blocks(blocks);
		window->room_blocks = window->data ? blocks : 0;
	}
	if (!window->data)
		return -ENOMEM;
	struct io ios[2];
	unsigned count = ring_ios(&reader->ring, copy, place, blocks, window->data, ios);
	int err = pool_read_some(reader->pool, ios, count, IO_METADATA, reader->wait);
	window->place = place;
	window->blocks = err ? 0 : blocks;
	window->ahead_blocks = err ? 1 : min_u64(2 * window->ahead_blocks, MAX_WINDOW_BLOCKS);
	return err;
}

/* Reads ahead, further each time. A bad sector that lies further on does not count here. */
static int read_blocks(struct reader *reader, unsigned copy, uint64_t place, uint64_t blocks,
		       uint8_t **data)
{
	struct window *window = &reader->windows[copy];
	int err = 0;
	if (place < window->place || place + blocks > window->place + window->blocks) {
		uint64_t ahead = min_u64(window->ahead_blocks, reader->end - place);
		err = fill_window(reader, copy, place, max_u64(blocks, ahead));
		if (err && err != -ENOMEM && ahead > blocks)
			err = fill_window(reader, copy, place, blocks);
	}
	if (!err)
		*data = window->data + (place - window->place) * BLOCK_BYTES;
	return err;
}

/* The sound frame at `place` whose number is in [lowest, highest], or -ENOENT. */
static int read_frame(struct reader *reader, unsigned copy, uint64_t place, uint64_t lowest,
		      uint64_t highest, struct ondisk_frame **frame)
{
	uint8_t *data;
	int err = place < reader->end ? read_blocks(reader, copy, place, 1, &data) : -ENOENT;
	if (err)
		return err;
	const struct ondisk_frame *header = (const struct ondisk_frame *)data;
	uint64_t blocks = frame_blocks(le_get(header->bytes)), number = le_get(header->number);
	if (memcmp(header->magic, FRAME_MAGIC, sizeof(header->magic)) != 0 || number < lowest ||
	    number > highest || blocks > reader->end - place)
		return -ENOENT;
	err = read_blocks(reader, copy, place, blocks, &data);
	if (err)
		return err;
	*frame = (struct ondisk_frame *)data;
	return frame_verify(data, blocks * BLOCK_BYTES, pool_uuid(reader->pool), NULL) ? -ENOENT
										       : 0;
}

/* The chain's next frame, valid until the next call; or -ENOENT. */
static int next_frame(struct reader *reader, struct found_frame *found)
{
	struct frame_mark next = reader->next;
	*found = (struct found_frame){ .place = next.place };
	for (unsigned copy = 0; copy < reader->ring.copies; copy++) {
		struct ondisk_frame *frame;
		int err = read_frame(reader, copy, next.place, next.number, next.number, &frame);
		if (err == -ENOMEM)
			return err;
		if (err && err != -ENOENT)
			found->unreadable |= 1U << copy;
		if (err ||
		    (reader->chained && le_get(frame->previous_checksum) != reader->last_checksum))
			continue;
		if (!found->header)
			found->header = frame;
		if (!memcmp(frame, found->header, sizeof(*frame)))
			found->holders |= 1U << copy;
	}
	if (!found->header)
		return -ENOENT;
	found->blocks = frame_blocks(le_get(found->header->bytes));
	reader->next = (struct frame_mark){ next.place + found->blocks, next.number + 1 };
	reader->chained = true;
	reader->last_checksum = le_get(found->header->checksum);
	return 0;
}

/*
 * A frame is written only once the one before it is durable. So if a later one lies within a
 * frame's length of where the chain broke, the break is not a crash's torn write. Returns 1 if so.
 */
static int chain_goes_on(struct reader *reader)
{
	uint64_t longest = ring_frame_limit(&reader->ring) + 2 * frame_blocks(TXN_MAX_BYTES);
	struct frame_mark lost = reader->next;
	reader->end = min_u64(reader->end, lost.place + 2 * longest);
	for (unsigned copy = 0; copy < reader->ring.copies; copy++) {
		for (uint64_t distance = 1; distance <= longest; distance++) {
			/* Every mount searches, mostly in vain: a small buffer will do. */
			struct window *window = &reader->windows[copy];
			window->ahead_blocks = min_u64(window->ahead_blocks, FIRST_WINDOW_BLOCKS);
			struct ondisk_frame *frame;
			int err = read_frame(reader, copy, lost.place + distance, lost.number + 1,
					     lost.number + distance, &frame);
			if (!err || err == -ENOMEM)
				return err ? err : 1;
		}
	}
	return 0;
}

static int apply_frame(struct meta *meta, const struct ondisk_frame *frame, bool *closed)
{
	const uint8_t *at = (const uint8_t *)(frame + 1), *end = at + le_get(frame->bytes);
	while (at < end) {
		const struct ondisk_txn *txn = (const struct ondisk_txn *)at;
		uint64_t stamp = le_get(txn->stamp);
		at += sizeof(*txn) + le_get(txn->bytes);
		if (le_get(txn->sequence) <= meta->sequence)
			continue;
		meta->sequence = le_get(txn->sequence);
		if (stamp && stamp != le_get(meta->published.stamp))
			continue;
		*closed |= stamp && le_get(txn->flags) & TXN_CLOSES_CHECKPOINT;
		struct change *changes;
		int err = frame_changes(txn, &changes);
		if (err)
			return err;
		changes_free(overlay_apply(&meta->active, changes, !meta->root.height));
	}
	return 0;
}

int journal_replay(struct meta *meta, bool *copies_differ)
{
	struct reader reader = reader_open(meta, WAIT_FOR_ALL);
	struct found_frame found;
	unsigned all = (1U << reader.ring.copies) - 1;
	bool closed = false;
	int err;
	while (!(err = next_frame(&reader, &found)) &&
	       !(err = apply_frame(meta, found.header, &closed)))
		*copies_differ |= found.holders != all;
	if (err == -ENOENT)
		err = !closed || found.unreadable == all ? 1 : chain_goes_on(&reader);
	if (err == 1)
		err = fail(&meta->journal_damage, 0,
			   "frame %" PRIu64 " of the journal is damaged in every copy",
			   reader.next.number);
	meta->journal.head = reader.next;
	meta->journal.last_checksum = reader.last_checksum;
	meta->journal.synced = meta->caller_sequence = meta->sequence;
	reader_close(&reader);
	return err;
}

static bool holds_frame(const struct reader *reader, const struct found_frame *found,
			uint64_t start)
{
	for (unsigned copy = 0; copy < reader->ring.copies; copy++)
		if (reader->ring.starts[copy] == start)
			return found->holders >> copy & 1;
	return false;
}

static void copy_frame(const struct reader *reader, const struct found_frame *found,
		       struct ring_copying *copying)
{
	const struct ring *target = copying->target;
	for (unsigned copy = 0; copy < target->copies; copy++) {
		if (holds_frame(reader, found, target->starts[copy]))
			continue;
		struct io ios[2];
		unsigned count = ring_ios(target, copy, found->place, found->blocks,
					  (uint8_t *)found->header, ios);
		if (pool_write_some(reader->pool, ios, count, IO_METADATA, copying->wait))
			copying->copies &= ~(1U << copy);
		else
			copying->written_blocks += found->blocks;
	}
}

int journal_copy(struct meta *meta, struct ring_copying *copying)
{
	struct reader reader = reader_open(meta, copying->wait);
	uint64_t mark = pool_mark(meta->pool);
	reader.end = meta->journal.head.place;
	copying->copies = (1U << copying->target->copies) - 1;
	int err = 0;
	while (!err && reader.next.place < reader.end) {
		struct found_frame found;
		err = next_frame(&reader, &found);
		if (!err)
			copy_frame(&reader, &found, copying);
	}
	reader_close(&reader);
	if (!err)
		copying->copies = ring_flush(meta->pool, copying->target, copying->copies, mark);
	return err == -ENOENT ? -EIO : err;
}
