/* Arrays that exist only as the views that policies take. */
#include "views.h"

#include <math.h>

const struct speed SPEED_FLASH = { 0.0001, 400e6, false };
const struct speed SPEED_HDD = { 0.012, 80e6, true };
const struct speed SPEED_OLD_HDD = { 0.02, 30e6, true };

void shelf_add(struct shelf *shelf, unsigned count, uint64_t bytes, struct speed speed)
{
	uint64_t blocks = BLOCKS(bytes);
	shelf->view.disks = shelf->disks;
	shelf->view.block_bytes = BLOCK_BYTES;
	while (count--)
		shelf->disks[shelf->view.disk_count++] =
			(struct disk_view){ true, blocks, blocks, blocks, .speed = speed };
}

void shelf_take(struct shelf *shelf, unsigned disk, uint64_t blocks)
{
	assert_in_range(blocks, 0, shelf->disks[disk].largest_free);
	shelf->disks[disk].free_blocks -= blocks;
	shelf->disks[disk].largest_free -= blocks;
}

struct settings settings_of(const char *text)
{
	struct settings settings = { 0 };
	struct error error;
	if (settings_parse(&settings, SCOPE_ARRAY | SCOPE_HINT, text, &error))
		fail_msg("%s", error.text);
	return settings;
}

void assert_near(double value, double expected, double tolerance)
{
	if (!(fabs(value - expected) <= tolerance))
		fail_msg("%g is not within %g of %g", value, tolerance, expected);
}
