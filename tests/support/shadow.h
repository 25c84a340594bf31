/*
 * What one file may hold while faults strike. It must read exactly as it was last written, unless
 * a change that was not yet durable may have been lost. Then each byte has one of the values that
 * it has had since the last fsync.
 */
#ifndef FIVEFS_TESTS_SHADOW_H
#define FIVEFS_TESTS_SHADOW_H

#include "testing.h"

struct shadow_block {
	uint8_t *now;	      /* NULL is a hole */
	VEC(uint8_t *) older; /* since it was last known to be durable */
	bool unsure;	      /* it may have gone back to one of those */
};

/* Starts zeroed, as an empty file. */
struct shadow {
	VEC(struct shadow_block) blocks;
	uint64_t size, least_size, most_size;
	bool size_unsure;
	bool owes_error; /* a change has been seen to be lost, and no call has said so yet */
};

/* `data` is NULL for zeros. The size stays. */
void shadow_paint(struct shadow *shadow, uint64_t offset, const uint8_t *data, uint64_t bytes);
void shadow_resize(struct shadow *shadow, uint64_t size);
/* After a crash, or an error that reports a loss: whatever was not durable may be gone. */
void shadow_doubt(struct shadow *shadow);
/* After a successful fsync. */
void shadow_synced(struct shadow *shadow);

/* Each returns whether the file may show this, and goes on from it if so. */
bool shadow_sees_size(struct shadow *shadow, uint64_t size);
/* `data` is a whole block, with zeros past the end of the file. */
bool shadow_sees_block(struct shadow *shadow, uint64_t block, const uint8_t *data);
/* New data that went down with its disks before any fsync gives EIO. */
bool shadow_sees_error(struct shadow *shadow, uint64_t block);

void shadow_free(struct shadow *shadow);

#endif
