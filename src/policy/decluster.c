/* Declustering (Borgwardt, section 7): the order in which a row's runs go to the extents. */
#include <fivefs/policy.h>

/* A row is shuffled as a whole, so that every extent gets one run of it and all stay equal. */
void policy_decluster(unsigned order, uint32_t seed, uint64_t row, unsigned width,
		      uint8_t *extent_of_run)
{
	for (unsigned run = 0; run < width; run++)
		extent_of_run[run] = (uint8_t)run;
	if (order != ORDER_RANDOM)
		return;
	uint64_t key = scramble(scramble(seed) + row);
	for (unsigned left = width; left > 1; left--) {
		unsigned drawn = (unsigned)(scramble(key + left) % left);
		uint8_t extent = extent_of_run[drawn];
		extent_of_run[drawn] = extent_of_run[left - 1];
		extent_of_run[left - 1] = extent;
	}
}
