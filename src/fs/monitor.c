/* Watches for disks to come back, and makes the array writable again when it waited for them. */
#include "ticker.h"

static const uint64_t RESUME_INTERVAL = SECOND;

/* An attempt is worth it only if some disk has come back since the last. */
static bool resume_is_due(struct fs *fs)
{
	return meta_is_suspended(fs->meta) && pool_returns(fs->pool) != fs->monitor.returns_tried &&
	       clock_now() >= fs->monitor.next_attempt;
}

static void resume(struct fs *fs)
{
	fs->monitor.returns_tried = pool_returns(fs->pool);
	fs->monitor.next_attempt = clock_now() + RESUME_INTERVAL;
	if (meta_resume(fs->meta))
		return;
	space_follow_pool(fs->space);
	truncations_finish(fs);
	ticker_wake(fs);
}

uint64_t monitor_turn(void *context)
{
	struct fs *fs = context;
	uint64_t interval = pool_probe(fs->pool, meta_is_suspended(fs->meta));
	if (resume_is_due(fs))
		resume(fs);
	return meta_is_suspended(fs->meta) ? min_u64(interval, RESUME_INTERVAL) : interval;
}
