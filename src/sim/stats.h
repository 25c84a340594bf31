/* Percentiles in bounded memory, and the distributions that workloads draw from. */
#ifndef SIM_STATS_H
#define SIM_STATS_H

#include <fivefs/sim.h>

/* From a microsecond to days, in steps of 2 %. Zeroed, it is empty. */
enum { HISTOGRAM_BUCKETS = 1400 };

struct histogram {
	struct tally tally;
	double longest;
	uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, double seconds);
/* The time within which this fraction of the values lie. */
double histogram_percentile(const struct histogram *histogram, double fraction);

double dice_exponential(struct dice *dice, double mean);
/* An index, with chances in proportion to the steps of these rising sums. */
size_t dice_weighted(struct dice *dice, const double *sums, size_t count);

#endif
