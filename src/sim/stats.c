/* Means with confidence intervals, percentiles, and random variates. */
#include "stats.h"

#include <math.h>

static const double SHORTEST_SECONDS = 1e-6, BUCKET_RATIO = 1.02;

void tally_add(struct tally *tally, double value)
{
	double step = value - tally->mean;
	tally->mean += step / (double)++tally->count;
	tally->squares += step * (value - tally->mean);
}

double tally_deviation(const struct tally *tally)
{
	return tally->count > 1 ? sqrt(tally->squares / (double)(tally->count - 1)) : 0;
}

static double student_975(uint64_t freedom)
{
	static const double FIRST[] = { 12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365 };
	if (freedom <= COUNT_OF(FIRST))
		return FIRST[freedom - 1];
	/* The Cornish-Fisher expansion about the normal quantile. */
	return 1.96 + (2.372 + 2.823 / (double)freedom) / (double)freedom;
}

double tally_interval(const struct tally *tally)
{
	if (tally->count < 2)
		return 0;
	return student_975(tally->count - 1) * tally_deviation(tally) / sqrt((double)tally->count);
}

void histogram_add(struct histogram *histogram, double seconds)
{
	double bucket = log(fmax(seconds / SHORTEST_SECONDS, 1)) / log(BUCKET_RATIO);
	histogram->buckets[(size_t)fmin(bucket, HISTOGRAM_BUCKETS - 1)]++;
	histogram->longest = fmax(histogram->longest, seconds);
	tally_add(&histogram->tally, seconds);
}

double histogram_percentile(const struct histogram *histogram, double fraction)
{
	double wanted = fraction * (double)histogram->tally.count, seen = 0;
	for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS - 1; bucket++) {
		seen += (double)histogram->buckets[bucket];
		if (seen >= wanted)
			return fmin(SHORTEST_SECONDS * pow(BUCKET_RATIO, bucket + 0.5),
				    histogram->longest);
	}
	return histogram->longest;
}

double dice_exponential(struct dice *dice, double mean)
{
	return -mean * log(1 - dice_fraction(dice));
}

size_t dice_weighted(struct dice *dice, const double *sums, size_t count)
{
	double point = dice_fraction(dice) * sums[count - 1];
	size_t low = 0, high = count - 1;
	while (low < high) {
		size_t middle = (low + high) / 2;
		if (sums[middle] > point)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}
