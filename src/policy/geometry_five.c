/* The degree of declustering (FIVE, section 4.1). docs/placement.md derives the two formulas. */
#include "place.h"

#include <math.h>

/* What the host spends on each disk's part of a request. */
#define REQUEST_SECONDS 0.00005
/* A file whose requests are unknown is taken to be read whole, or in pieces of this size. */
#define MOST_GUESSED_REQUEST_BYTES (4 * MIB)

double policy_access_seconds(const struct speed *speed, double bytes, unsigned parallelism)
{
	double slowest_position = speed->position_seconds * 2 * parallelism / (parallelism + 1);
	return slowest_position + bytes / parallelism / transfer_rate(speed) +
	       REQUEST_SECONDS * parallelism;
}

unsigned policy_p_opt(const struct speed *speed, double bytes, unsigned disks)
{
	unsigned best = 1;
	while (best < disks && policy_access_seconds(speed, bytes, best + 1) <
				       policy_access_seconds(speed, bytes, best))
		best++;
	return best;
}

unsigned policy_p_max(const struct speed *speed, double bytes, unsigned disks, double throughput)
{
	if (throughput <= 0)
		return disks;
	double for_positioning = disks / throughput - bytes / transfer_rate(speed);
	double most = for_positioning / (speed->position_seconds + REQUEST_SECONDS);
	return (unsigned)fmax(1, fmin(most, disks));
}

struct shape shape_covering(uint64_t width, uint64_t depth, uint64_t blocks)
{
	return (struct shape){ (uint32_t)width, (uint32_t)depth,
			       (uint32_t)div_up(blocks, max_u64(width * depth, 1)) };
}

struct shape policy_shape(uint64_t blocks, uint64_t request_blocks, unsigned parallelism,
			  unsigned disks)
{
	uint64_t depth = div_up(request_blocks, max_u64(min_u64(parallelism, disks), 1));
	return shape_covering(min_u64(disks, div_up(blocks, depth)), depth, blocks);
}

static uint64_t usual_request(const struct draft *draft)
{
	uint64_t hinted = settings_get(draft->settings, SET_REQUEST);
	if (hinted)
		return blocks_in(draft->array, hinted);
	if (draft->request->request_blocks)
		return draft->request->request_blocks;
	return blocks_in(draft->array, MOST_GUESSED_REQUEST_BYTES);
}

struct shape shape_five(const struct draft *draft)
{
	const struct array_view *array = draft->array;
	struct speed speed = mean_speed(array, &draft->disks);
	unsigned disks = draft->disks.count / draft->copies;
	uint64_t request = min_u64(usual_request(draft), draft->blocks);
	uint64_t mean_request = array->request_blocks ? array->request_blocks : request;
	unsigned p_opt = policy_p_opt(&speed, bytes_in(array, request), disks);
	unsigned p_max = policy_p_max(&speed, bytes_in(array, mean_request), draft->disks.count,
				      (double)settings_get(draft->settings, SET_THROUGHPUT));
	return policy_shape(draft->blocks, request, min_u64(p_opt, p_max), disks);
}
