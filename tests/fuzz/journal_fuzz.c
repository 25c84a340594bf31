/* The journal: one frame that awaits replay is edited, and the chain of checksums is made good. */
#include "harness.h"

enum { SPAN_BYTES = 64 * BLOCK_BYTES, MOST_FRAMES = 16 };

static size_t list_frames(uint8_t *span, struct ondisk_frame **frames)
{
	size_t count = 0;
	for (size_t at = 0; count < MOST_FRAMES && at < SPAN_BYTES; count++) {
		frames[count] = (struct ondisk_frame *)(span + at);
		if (memcmp(frames[count]->magic, FRAME_MAGIC, sizeof(frames[count]->magic)) != 0)
			break;
		at += div_up(sizeof(**frames) + le_get(frames[count]->bytes), BLOCK_BYTES) *
		      BLOCK_BYTES;
	}
	require(count, "the sample has nothing to replay");
	return count;
}

static void reseal(uint8_t *span, struct ondisk_frame **frames, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		uint8_t *frame = (uint8_t *)frames[i];
		if (i)
			memcpy(frames[i]->previous_checksum, frames[i - 1]->checksum, sizeof(le32));
		if (sizeof(**frames) + le_get(frames[i]->bytes) <=
		    (size_t)(span + SPAN_BYTES - frame))
			frame_seal(frame);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static uint8_t span[SPAN_BYTES];
	struct input input = { data, bytes };
	struct ondisk_frame *frames[MOST_FRAMES];
	struct array array;
	fuzz_admit(&array, true);
	struct ondisk_root root = rack_root(&array.rack);
	uint64_t first = le_get(root.replay_block);
	rack_peek(&array.rack, le_get(root.journal[0]) + first, span, sizeof(span));
	frame_verify(data, bytes, ((struct ondisk_frame *)span)->array_uuid, NULL);

	size_t count = list_frames(span, frames);
	struct ondisk_frame *frame = frames[input_take(&input, 1) % count];
	size_t length = sizeof(*frame) + le_get(frame->bytes);
	while (input.left)
		input_edit(&input, frame, length);
	reseal(span, frames, count);
	for (unsigned copy = 0; copy < MAX_COPIES && le_get(root.journal[copy]); copy++)
		rack_poke(&array.rack, le_get(root.journal[copy]) + first, span, sizeof(span));
	fuzz_exercise(&array);
	return 0;
}
