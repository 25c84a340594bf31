/* Writing the journal: one frame in flight, shared by all who wait. */
#include "store.h"

struct ring ring_of(const struct extent *extents, unsigned copies)
{
	struct ring ring = { .blocks = extents[0].blocks, .copies = copies };
	for (unsigned copy = 0; copy < copies; copy++)
		ring.starts[copy] = address_of(extents[copy].disk, extents[copy].start);
	return ring;
}

unsigned ring_ios(const struct ring *ring, unsigned copy, uint64_t place, uint64_t blocks,
		  uint8_t *data, struct io ios[2])
{
	uint64_t offset = place % ring->blocks, start = address_block(ring->starts[copy]);
	uint64_t before_end = min_u64(blocks, ring->blocks - offset);
	unsigned disk = address_disk(ring->starts[copy]);
	ios[0] = (struct io){ data, start + offset, before_end, disk, 0 };
	if (before_end == blocks)
		return 1;
	ios[1] =
		(struct io){ data + before_end * BLOCK_BYTES, start, blocks - before_end, disk, 0 };
	return 2;
}

unsigned ring_flush(struct pool *pool, const struct ring *ring, unsigned copies, uint64_t mark)
{
	struct disk_set flushed = { 0 };
	for (unsigned copy = 0; copy < ring->copies; copy++)
		if (copies >> copy & 1)
			disk_set_add(&flushed, address_disk(ring->starts[copy]));
	pool_flush_since(pool, &flushed, mark, WAIT_FOR_ONE);
	for (unsigned copy = 0; copy < ring->copies; copy++)
		if (!disk_set_has(&flushed, address_disk(ring->starts[copy])))
			copies &= ~(1U << copy);
	return copies;
}

struct ring ring_subset(const struct ring *ring, unsigned copies)
{
	struct ring subset = { .blocks = ring->blocks };
	for (unsigned copy = 0; copy < ring->copies; copy++)
		if (copies >> copy & 1)
			subset.starts[subset.copies++] = ring->starts[copy];
	return subset;
}

void ring_encode(const struct ring *ring, struct ondisk_root *root)
{
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		le_set(root->journal[copy], copy < ring->copies ? ring->starts[copy] : 0);
	le_set(root->journal_blocks, ring->blocks);
}

uint64_t ring_frame_limit(const struct ring *ring)
{
	return min_u64(ring->blocks / 8, 4 * MIB / BLOCK_BYTES);
}

int journal_adopt(struct meta *meta, const struct ring *ring)
{
	int err = 0;
	lock_may_wait(&meta->publish_lock);
	struct ondisk_root root = meta->published;
	if (ring->blocks != le_get(root.journal_blocks)) /* then no checkpoint moves the tail */
		le_set(root.replay_block, meta->journal.tail.place % ring->blocks);
	ring_encode(ring, &root);
	if (le_get(root.generation) && !meta->salvaging)
		PERSIST(err, pool_publish(meta->pool, &root));
	if (!err)
		meta->published = root;
	pthread_mutex_lock(&meta->lock);
	if (err)
		meta->journal.broken = true; /* the labels may name either ring */
	else
		meta->journal.ring = *ring;
	pthread_mutex_unlock(&meta->lock);
	pthread_mutex_unlock(&meta->publish_lock);
	if (err)
		suspend(meta, "the labels could not be written");
	return err;
}

uint64_t journal_used(const struct journal *journal)
{
	return journal->head.place - journal->tail.place + frame_blocks(journal->open.bytes);
}

bool sync_is_due(const struct meta *meta)
{
	const struct journal *journal = &meta->journal;
	return is_journalled(meta) && !journal->broken &&
	       frame_blocks(journal->open.bytes) > ring_frame_limit(&journal->ring) / 8;
}

static void finish_frame(struct meta *meta, uint64_t number)
{
	struct journal *journal = &meta->journal;
	struct ondisk_frame *header = (struct ondisk_frame *)journal->sealed.data;
	size_t end = sizeof(*header) + journal->sealed.bytes;
	memset(header, 0, sizeof(*header));
	memset(journal->sealed.data + end, 0, -end % BLOCK_BYTES);
	memcpy(header->magic, FRAME_MAGIC, sizeof(header->magic));
	le_set(header->previous_checksum, journal->last_checksum);
	memcpy(header->array_uuid, pool_uuid(meta->pool), UUID_BYTES);
	le_set(header->epoch, journal->epoch);
	le_set(header->number, number);
	le_set(header->bytes, journal->sealed.bytes);
	frame_seal(journal->sealed.data);
	journal->last_checksum = le_get(header->checksum);
}

/* Returns a bit for each copy that has the sealed frame, durably. */
static unsigned send_frame(struct meta *meta, uint64_t mark)
{
	const struct journal *journal = &meta->journal;
	const struct ring *ring = &journal->ring;
	struct io ios[2 * MAX_COPIES];
	unsigned count = 0, good = (1U << ring->copies) - 1;
	for (unsigned copy = 0; copy < ring->copies; copy++)
		count += ring_ios(ring, copy, journal->sealed_place,
				  frame_blocks(journal->sealed.bytes), journal->sealed.data,
				  ios + count);
	pool_write_some(meta->pool, ios, count, IO_METADATA, WAIT_FOR_ONE);
	for (unsigned i = 0; i < count; i++)
		if (ios[i].error)
			good &= ~(1U << i * ring->copies / count);
	return ring_flush(meta->pool, ring, good, mark);
}

/* A copy that misses the frame leaves the root before anyone hears that the frame is durable. */
static int store_frame(struct meta *meta)
{
	const struct ring *ring = &meta->journal.ring;
	unsigned all = (1U << ring->copies) - 1, good, tries = 0;
	uint64_t mark;
	do {
		mark = pool_mark(meta->pool);
		good = send_frame(meta, mark);
	} while (!good && pool_mark(meta->pool) != mark && tries++ < MOST_REWRITES_AFTER_LOSS);
	if (!good) {
		suspend(meta, "no copy of the journal could be written");
		return -EIO;
	}
	if (good == all)
		return 0;
	struct ring survivors = ring_subset(ring, good);
	log_error("the journal has lost a copy, and goes on with %u", survivors.copies);
	return journal_adopt(meta, &survivors);
}

int journal_write(struct meta *meta)
{
	assert_held(&meta->lock);
	struct journal *journal = &meta->journal;
	if (journal->broken)
		return -EIO;
	if (!journal->open.bytes)
		return 0;
	struct frame_buffer empty = journal->sealed;
	struct frame_mark mark = journal->head;
	journal->sealed_place = mark.place;
	journal->sealed_sequence = meta->sequence;
	journal->sealed = journal->open;
	journal->open = empty;
	journal->open.bytes = 0;
	journal->head.place += frame_blocks(journal->sealed.bytes);
	journal->head.number++;

	pthread_mutex_unlock(&meta->lock);
	finish_frame(meta, mark.number);
	int err = store_frame(meta);
	pthread_mutex_lock(&meta->lock);

	if (err)
		journal->broken = true;
	else
		journal->synced = journal->sealed_sequence;
	return err ? -EIO : 0;
}

int journal_mend(struct meta *meta)
{
	struct journal *journal = &meta->journal;
	if (!journal->broken)
		return 0;
	bool lacks_frame = journal->synced < journal->sealed_sequence;
	pthread_mutex_unlock(&meta->lock);
	int err = lacks_frame ? store_frame(meta) : 0;
	struct ring ring = journal->ring;
	if (!err)
		err = journal_adopt(meta, &ring);
	pthread_mutex_lock(&meta->lock);
	journal->broken = err;
	if (!err && lacks_frame)
		journal->synced = journal->sealed_sequence;
	return err;
}

void journal_seize(struct meta *meta)
{
	meta->journal.wanted = true;
	while (meta->journal.writing)
		cond_wait(&meta->written, &meta->lock);
	meta->journal.wanted = false;
	meta->journal.writing = true;
}

void journal_yield(struct meta *meta)
{
	meta->journal.writing = false;
	pthread_cond_broadcast(&meta->written);
}

int journal_sync(struct meta *meta, uint64_t sequence)
{
	struct journal *journal = &meta->journal;
	int err = 0;
	while (!err && is_journalled(meta) && journal->synced < sequence) {
		if (journal->writing || journal->wanted) {
			cond_wait(&meta->written, &meta->lock);
			continue;
		}
		journal->writing = true;
		err = journal_write(meta);
		journal_yield(meta);
	}
	return err;
}

int meta_sync(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	int err = journal_sync(meta, meta->caller_sequence);
	pthread_mutex_unlock(&meta->lock);
	return err;
}

bool meta_unsynced(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	bool unsynced = is_journalled(meta) && !meta->journal.broken &&
			meta->journal.synced < meta->caller_sequence;
	pthread_mutex_unlock(&meta->lock);
	return unsynced;
}

bool meta_wants_sync(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	bool due = sync_is_due(meta) && meta->journal.synced < meta->caller_sequence;
	pthread_mutex_unlock(&meta->lock);
	return due;
}
