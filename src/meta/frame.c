/* The bytes of a journal frame. */
#include "store.h"

#include <stdlib.h>
#include <sys/random.h>

static int frame_reserve(struct frame_buffer *frame, size_t more_bytes)
{
	enum { FIRST_BLOCKS = 16 };
	size_t blocks = frame_blocks(frame->bytes + more_bytes);
	if (blocks <= frame->room_blocks)
		return 0;
	blocks = max_u64(blocks, max_u64(FIRST_BLOCKS, frame->room_blocks * 2));
	uint8_t *larger = mem_blocks(blocks);
	if (!larger)
		return -ENOMEM;
	if (frame->bytes)
		memcpy(larger, frame->data, sizeof(struct ondisk_frame) + frame->bytes);
	free(frame->data);
	frame->data = larger;
	frame->room_blocks = blocks;
	return 0;
}

int frame_append(struct frame_buffer *frame, const struct txn *txn, uint64_t sequence,
		 uint64_t stamp, uint32_t flags)
{
	size_t bytes = sizeof(struct ondisk_txn) + txn->bytes;
	int err = frame_reserve(frame, bytes);
	if (err)
		return err;
	struct ondisk_txn *header =
		(struct ondisk_txn *)(frame->data + sizeof(struct ondisk_frame) + frame->bytes);
	le_set(header->sequence, sequence);
	le_set(header->stamp, stamp);
	le_set(header->bytes, txn->bytes);
	le_set(header->flags, flags);
	uint8_t *at = (uint8_t *)(header + 1);
	for (const struct change *change = txn->first; change; change = change->next[0]) {
		struct ondisk_change *encoded = (struct ondisk_change *)at;
		key_encode(&encoded->key, &change->key);
		encoded->kind = change->kind;
		le_set(encoded->bytes, change->bytes);
		memcpy(encoded + 1, change_value(change), change->bytes);
		at += sizeof(*encoded) + change->bytes;
	}
	frame->bytes += bytes;
	return 0;
}

int frame_changes(const struct ondisk_txn *txn, struct change **first)
{
	const uint8_t *at = (const uint8_t *)(txn + 1), *end = at + le_get(txn->bytes);
	*first = NULL;
	for (struct change **link = first; at < end; link = &(*link)->next[0]) {
		const struct ondisk_change *change = (const struct ondisk_change *)at;
		size_t bytes = le_get(change->bytes);
		*link = change_create(key_decode(&change->key), change->kind, change + 1, bytes);
		if (!*link) {
			changes_free(*first);
			return -ENOMEM;
		}
		at += sizeof(*change) + bytes;
	}
	return 0;
}

static uint32_t frame_checksum(const uint8_t *frame)
{
	const struct ondisk_frame *header = (const struct ondisk_frame *)frame;
	size_t skipped = offsetof(struct ondisk_frame, previous_checksum);
	return checksum(0, frame + skipped, sizeof(*header) - skipped + le_get(header->bytes));
}

void frame_seal(uint8_t *frame)
{
	le_set(((struct ondisk_frame *)frame)->checksum, frame_checksum(frame));
}

static bool changes_possible(const uint8_t *at, size_t left)
{
	while (left) {
		const struct ondisk_change *change = (const struct ondisk_change *)at;
		if (left < sizeof(*change) || change->kind < CHANGE_PUT ||
		    change->kind > CHANGE_DELETE)
			return false;
		size_t bytes = le_get(change->bytes);
		if (bytes > (change->kind == CHANGE_DELETE ? 0 : MAX_VALUE_BYTES) ||
		    bytes > left - sizeof(*change))
			return false;
		at += sizeof(*change) + bytes;
		left -= sizeof(*change) + bytes;
	}
	return true;
}

int frame_verify(const uint8_t *frame, size_t bytes, const uint8_t *array_uuid, struct error *error)
{
	const struct ondisk_frame *header = (const struct ondisk_frame *)frame;
	if (bytes < sizeof(*header) ||
	    memcmp(header->magic, FRAME_MAGIC, sizeof(header->magic)) != 0)
		return fail(error, -EIO, "it is not a journal frame");
	size_t end = sizeof(*header) + le_get(header->bytes);
	if (end > bytes)
		return fail(error, -EIO, "the frame claims %zu bytes", end);
	if (le_get(header->checksum) != frame_checksum(frame))
		return fail(error, -EIO, "the frame fails its checksum");
	if (memcmp(header->array_uuid, array_uuid, UUID_BYTES) != 0)
		return fail(error, -EIO, "the frame belongs to another array");
	for (size_t at = sizeof(*header); at < end;) {
		const struct ondisk_txn *txn = (const struct ondisk_txn *)(frame + at);
		if (end - at < sizeof(*txn) || le_get(txn->bytes) > end - at - sizeof(*txn) ||
		    !changes_possible((const uint8_t *)(txn + 1), le_get(txn->bytes)))
			return fail(error, -EIO, "the transaction at byte %zu is malformed", at);
		at += sizeof(*txn) + le_get(txn->bytes);
	}
	return 0;
}

uint64_t random_stamp(void)
{
	uint64_t stamp;
	if (getrandom(&stamp, sizeof(stamp), 0) != sizeof(stamp))
		stamp = scramble(clock_wall());
	return stamp | 1;
}
